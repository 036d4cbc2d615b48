// Runs a launch: one block after the other, and in a block each warp until it must wait.
#include <algorithm>

#include "machine.h"

namespace {

const Launch* launch;

int rank(int position) { return launch->code[position].rank; }

// Of the lanes that are ready, those that go next. They are all at one instruction.
Mask next_group(const Warp& warp) {
  if (launch->alone) return launch->backwards ? std::bit_floor(warp.ready) : warp.ready & -warp.ready;
  int chosen = launch->backwards ? -1 : INT32_MAX;
  FOR_LANES(lane, warp.ready)
  chosen = launch->backwards ? std::max(chosen, rank(warp.next[lane])) : std::min(chosen, rank(warp.next[lane]));
  Mask group = 0;
  FOR_LANES(lane, warp.ready) group |= Mask(rank(warp.next[lane]) == chosen) << lane;
  return group;
}

Mask guarded(Warp& warp, const Instruction& at, Mask group) {
  if (at.guard < 0) return group;
  Mask holds = 0;
  for (int lane = 0; lane < WARP; lane++) holds |= Mask(warp.row(at.guard)[lane] != 0) << lane;
  return group & (at.negated ? ~holds : holds);
}

void move(Warp& warp, Mask lanes, int position) { FOR_LANES(lane, lanes) warp.next[lane] = position; }

// Until the group parts, waits, or could be joined by lanes that are further on.
void run_group(Warp& warp, Mask group) {
  int position = warp.next[std::countr_zero(group)], others = INT32_MAX;
  if (!launch->alone && !launch->backwards)
    FOR_LANES(lane, warp.ready & ~group) others = std::min(others, rank(warp.next[lane]));
  while (rank(position) < others) {
    const Instruction& at = launch->code[position];
    Mask active = guarded(warp, at, group);
    charge(at, at.flow == BRANCH ? group : active);
    if (!active || at.flow == PLAIN) {
      if (active) at.handler(warp, at, active);
      position++;
    } else if (at.flow == BRANCH && active == group) {
      position = at.offset;
    } else {
      move(warp, group & ~active, position + 1);
      FOR_LANES(lane, active) {
        if (at.flow == CALL) warp.row(at.slots[0])[lane] = position + 1;
        if (at.flow == RETURN) warp.next[lane] = warp.row(at.slots[0])[lane];
        else warp.next[lane] = at.flow == BRANCH || at.flow == CALL ? at.offset : position;
      }
      if (at.flow == EXIT) warp.exited |= active;
      if (at.flow == EXIT || at.flow == BARRIER || at.flow == MEETING) warp.ready &= ~active;
      return;
    }
  }
  move(warp, group, position);
}

// A vote or shuffle needs exactly the lanes that its mask names, all at that one instruction.
void hold_meetings(Warp& warp) {
  FOR_LANES(lane, ~warp.exited) {
    const Instruction& at = launch->code[warp.next[lane]];
    if (warp.ready >> lane & 1 || at.flow != MEETING) continue;
    const uint64_t* masks = warp.row(at.slots[5]);
    Mask named = masks[lane];
    if (!(named >> lane & 1)) throw Fault{"a warp mask leaves out the thread that gives it", at.line};
    FOR_LANES(other, named)
    if ((warp.exited | warp.ready) >> other & 1 || warp.next[other] != warp.next[lane] || Mask(masks[other]) != named)
      throw Fault{"a warp mask names a thread that does not come", at.line};
    at.handler(warp, at, named);
    move(warp, named, warp.next[lane] + 1);
    warp.ready |= named;
  }
}

void run_warp(Warp& warp) {
  while (warp.ready) {
    while (warp.ready) run_group(warp, next_group(warp));
    hold_meetings(warp);
  }
}

// Every thread now waits at a barrier or has exited. Returns whether they go on.
bool release_barrier(std::vector<Warp>& warps) {
  auto waiting = std::find_if(warps.begin(), warps.end(), [](Warp& warp) { return ~warp.exited; });
  if (waiting == warps.end()) return false;
  int position = waiting->next[std::countr_one(waiting->exited)];
  for (int thread = 0; thread < launch->threads; thread++) {
    Warp& warp = warps[thread / WARP];
    if (warp.next[thread % WARP]++ != position)
      throw Fault{"a divergent barrier: not every thread comes to it", launch->code[position].line};
    warp.ready |= 1u << thread % WARP;
  }
  pass_barrier();
  return true;
}

void start(Warp& warp, int first_thread, int block) {
  int count = std::min(WARP, launch->threads - first_thread);
  warp.first_thread = first_thread;
  warp.ready = count == WARP ? WHOLE_WARP : (1u << count) - 1;
  warp.exited = ~warp.ready;
  warp.registers.assign(launch->slot_count * WARP, ~0ull);  // NaN, if it is read before it is written
  for (int lane = 0; lane < WARP; lane++) {
    warp.next[lane] = 0;
    warp.row(TID)[lane] = first_thread + lane;
    warp.row(NTID)[lane] = launch->threads;
    warp.row(CTAID_X)[lane] = block % launch->grid_x;
    warp.row(CTAID_Y)[lane] = block / launch->grid_x;
    warp.row(SHARED_BYTES)[lane] = launch->shared_bytes;
    warp.row(SHARED_BASE)[lane] = shared_base();
    warp.row(LOCAL_BASE)[lane] = local_base(first_thread + lane);
  }
  for (int k = 0; k < launch->constant_count; k++) std::fill_n(warp.row(SPECIALS + k), WARP, launch->constants[k]);
}

int in_order(int k, int count) { return launch->backwards ? count - 1 - k : k; }

}  // namespace

// The first fault, or null.
extern "C" const char* emulate(const Launch* given) {
  static std::string message;
  static std::vector<Warp> warps;
  launch = given;
  int blocks = launch->grid_x * launch->grid_y, count = (launch->threads + WARP - 1) / WARP;
  warps.resize(count);
  open_memory(*launch);
  open_costs(launch->costs);
  try {
    for (int k = 0; k < blocks; k++) {
      open_block();
      for (int w = 0; w < count; w++) start(warps[w], w * WARP, in_order(k, blocks));
      do
        for (int w = 0; w < count; w++) run_warp(warps[in_order(w, count)]);
      while (release_barrier(warps));
    }
    settle();
  } catch (const Fault& fault) {
    message = "PTX line " + std::to_string(fault.line) + ": " + fault.what;
    return message.c_str();
  }
  return nullptr;
}

extern "C" Handler handler_of(const char* name) {
  auto found = handlers().find(name);
  return found == handlers().end() ? nullptr : found->second;
}

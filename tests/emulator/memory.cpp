// Checks every load and store: bounds, alignment, unwritten shared memory, and races.
//
// Two accesses to a word race if they come from different threads, one of them writes, and no barrier
// of their block lies between them. Nothing orders two blocks, and a vote or shuffle orders no memory.
// So a race is found whichever thread happens to go first.
#include <cstdlib>
#include <memory>

#include "machine.h"

namespace {

constexpr int WORD = 4, SEVERAL = -1;

struct Use {
  uint32_t phase;  // the barriers and blocks that came before it, plus one; 0 for no use
  int16_t thread;
  uint16_t line;
};

struct History {
  Use written, first_read, last_read;
};

struct Region {
  uint64_t start, size;
  std::unique_ptr<History[], decltype(&free)> words{nullptr, free};

  Region(uint64_t start = 0, uint64_t size = 0) : start(start), size(size) {
    words.reset(static_cast<History*>(calloc(size / WORD + 1, sizeof(History))));
  }
  bool holds(uint64_t address, int bytes) const { return address - start < size && address - start + bytes <= size; }
};

std::vector<Region> globals;
Region shared;
std::vector<uint64_t> shared_memory, local_memory;
uint64_t local_bytes;
uint32_t phase, first_phase;  // of the block that is running

void refuse_race(const char* kind, const Use& earlier, int thread, int line) {
  bool other_block = earlier.phase && earlier.phase < first_phase;
  if (other_block || (earlier.phase == phase && earlier.thread != thread))
    throw Fault{std::string("race between ") + (other_block ? "blocks: " : "threads: ") + kind + " at line " +
                    std::to_string(earlier.line),
                line};
}

void note(History& word, bool writes, int thread, int line) {
  Use use{phase, int16_t(thread), uint16_t(line)};
  refuse_race(writes ? "a store after the store" : "a load after the store", word.written, thread, line);
  if (writes) {
    if (word.first_read.phase < first_phase) refuse_race("a store after the load", word.first_read, thread, line);
    refuse_race("a store after the load", word.last_read, thread, line);
    word.written = use;
    return;
  }
  if (!word.first_read.phase) word.first_read = use;
  if (word.last_read.phase != phase) word.last_read = use;
  else if (word.last_read.thread != thread) word.last_read.thread = SEVERAL;
}

Region* region_of(Space space, uint64_t address, int size) {
  static size_t recent;
  if (space != GLOBAL && shared.holds(address, size)) return &shared;
  if (space == SHARED) return nullptr;
  if (recent < globals.size() && globals[recent].holds(address, size)) return &globals[recent];
  for (recent = 0; recent < globals.size(); recent++)
    if (globals[recent].holds(address, size)) return &globals[recent];
  return nullptr;
}

}  // namespace

void open_memory(const Launch& launch) {
  globals.clear();
  for (int k = 0; k < launch.range_count; k++) globals.emplace_back(launch.ranges[k].start, launch.ranges[k].size);
  local_bytes = (launch.local_bytes + 15) / 16 * 16;
  local_memory.assign(launch.threads * local_bytes / 8, ~0ull);
  shared_memory.assign(launch.shared_bytes / 8 + 1, ~0ull);
  shared.size = launch.shared_bytes;
  phase = 0;
}

void open_block() {
  shared = Region(shared_base(), shared.size);
  first_phase = ++phase;
}

void pass_barrier() { phase++; }
uint64_t shared_base() { return uint64_t(shared_memory.data()); }
uint64_t local_base(int thread) { return uint64_t(local_memory.data()) + thread * local_bytes; }

void* access(Space space, uint64_t address, int size, bool writes, int thread, const Instruction& at) {
  auto fault = [&](const char* what) { return Fault{(writes ? "a store " : "a load ") + std::string(what), at.line}; };
  if (space == SHARED) address = shared_base() + uint32_t(address);
  if (address & (at.alignment - 1)) throw fault("is misaligned");
  if (space == LOCAL || space == GENERIC) {
    uint64_t offset = address - local_base(thread);
    if (offset < local_bytes && offset + size <= local_bytes) return reinterpret_cast<void*>(address);
  }
  Region* region = space == LOCAL ? nullptr : region_of(space, address, size);
  if (!region) throw fault("is out of bounds");
  touch(region == &shared, address, size);
  for (int byte = 0; byte < size; byte += WORD) {
    History& word = region->words[(address - region->start + byte) / WORD];
    if (region == &shared && !writes && !word.written.phase) throw fault("reads unwritten shared memory");
    note(word, writes, thread, at.line);
  }
  return reinterpret_cast<void*>(address);
}

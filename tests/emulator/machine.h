// The state of an emulated GPU. ptx.py and machine.py fill the plain structs through ctypes.
#pragma once
#include <bit>
#include <cstdint>
#include <cstring>
#include <map>
#include <string>
#include <vector>

constexpr int WARP = 32;
using Mask = uint32_t;  // a bit for each lane
constexpr Mask WHOLE_WARP = ~0u;

struct Warp;
struct Instruction;
using Handler = void (*)(Warp&, const Instruction&, Mask);

enum Flow : int32_t { PLAIN, BRANCH, CALL, RETURN, EXIT, BARRIER, MEETING };  // a vote or shuffle is a meeting

// Every operand is a slot of the register file: constants and special registers have slots too.
struct Instruction {
  Handler handler;
  int64_t offset;  // of an address, or where a branch goes
  Flow flow;
  int32_t line, guard, negated, alignment;
  int32_t opens;     // whether it is the first of those that one PTX instruction became
  int32_t rank;      // see ordering.py
  int32_t slots[6];  // the result first, as in PTX
};

// The slots that the machine fills. Those of a kernel's constants and arguments follow.
enum Special { TID, NTID, CTAID_X, CTAID_Y, SHARED_BYTES, SHARED_BASE, LOCAL_BASE, SPECIALS };

struct Range {
  uint64_t start, size;
};

// What one PTX line cost. A warp counts once for each group of its lanes that executes the line.
struct Cost {
  uint64_t instructions, lanes;  // the second sums the lanes that took part
  uint64_t sectors;              // the 32-byte pieces of global memory that each load or store touched
  uint64_t conflicts;            // passes over shared memory's banks, beyond the fewest possible
  uint64_t barriers;
};

struct Launch {
  const Instruction* code;
  const uint64_t* constants;
  const Range* ranges;  // the global memory that the kernel may touch
  Cost* costs;          // for each line; or null
  int32_t constant_count, range_count, slot_count, local_bytes;
  int32_t grid_x, grid_y, threads, shared_bytes;
  int32_t backwards;  // blocks, warps, lanes and the two sides of a branch take their turns in reverse
  int32_t alone;      // each thread runs as far as it can before the next one starts
};

struct Fault {
  std::string what;
  int line;
};

struct Warp {
  int first_thread;
  std::vector<uint64_t> registers;  // a row of lanes for each slot
  int32_t next[WARP];               // each lane's next instruction
  Mask ready, exited;               // the rest wait at a barrier or a meeting

  uint64_t* row(int slot) { return &registers[slot * WARP]; }
};

template <class T>
T from_bits(uint64_t bits) {
  if constexpr (std::is_same_v<T, bool>) return bits != 0;
  else if constexpr (std::is_same_v<T, float>) return std::bit_cast<float>(uint32_t(bits));
  else if constexpr (std::is_same_v<T, double>) return std::bit_cast<double>(bits);
  else return T(bits);
}

// A signed number fills its slot, since PTX lets a narrow result go to a wide register.
template <class T>
uint64_t to_bits(T value) {
  if constexpr (std::is_same_v<T, float>) return std::bit_cast<uint32_t>(value);
  else if constexpr (std::is_same_v<T, double>) return std::bit_cast<uint64_t>(value);
  else return uint64_t(value);
}

#define FOR_LANES(lane, mask) \
  for (Mask left = (mask), lane = 0; left && (lane = std::countr_zero(left), true); left &= left - 1)

// instructions.cpp: the handlers, by their names in PTX
std::map<std::string, Handler>& handlers();

// costs.cpp
void open_costs(Cost*);
void charge(const Instruction&, Mask active);
void touch(bool shared, uint64_t address, int size);
void settle();

// memory.cpp
enum Space { GENERIC, GLOBAL, SHARED, LOCAL };
void open_memory(const Launch&);
void open_block();
void pass_barrier();
uint64_t shared_base();
uint64_t local_base(int thread);
void* access(Space, uint64_t address, int size, bool writes, int thread, const Instruction&);

// Counts what each line of PTX costs. The accesses of one instruction are gathered, and settled at the next.
#include <algorithm>

#include "machine.h"

namespace {

constexpr int SECTOR = 32, BANKS = 32, WORD = 4;

Cost *costs, *current;
std::vector<uint64_t> sectors, words;

void keep_distinct(std::vector<uint64_t>& numbers) {
  std::sort(numbers.begin(), numbers.end());
  numbers.erase(std::unique(numbers.begin(), numbers.end()), numbers.end());
}

}  // namespace

void open_costs(Cost* given) {
  costs = given;
  sectors.clear();
  words.clear();
}

void settle() {
  if (!sectors.empty()) {
    keep_distinct(sectors);
    current->sectors += sectors.size();
  }
  if (!words.empty()) {
    keep_distinct(words);  // lanes that read one word share a pass
    int passes[BANKS] = {};
    for (uint64_t word : words) passes[word % BANKS]++;
    current->conflicts += *std::max_element(passes, passes + BANKS) - (words.size() + BANKS - 1) / BANKS;
  }
  open_costs(costs);
}

void charge(const Instruction& at, Mask active) {
  if (!costs || !at.opens) return;
  settle();
  current = costs + at.line;
  current->instructions++;
  current->lanes += std::popcount(active);
  current->barriers += at.flow == BARRIER;
}

void touch(bool shared, uint64_t address, int size) {
  if (!costs) return;
  if (!shared) sectors.push_back(address / SECTOR);
  for (int byte = 0; shared && byte < size; byte += WORD) words.push_back((address + byte) / WORD);
}

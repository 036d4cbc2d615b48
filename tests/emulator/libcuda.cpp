// The one symbol that CUDA's bindings take from the driver. They ask it for all others, and driver.py answers.
#include <cstdint>

extern "C" {

void* (*find_driver_function)(const char* name);

int cuGetProcAddress_v2(const char* name, void** function, int, uint64_t, int* status) {
  *function = find_driver_function(name);
  if (status) *status = *function ? 0 : 1;
  return 0;
}

// For timing the host's side of a launch.
int do_nothing() { return 0; }
}

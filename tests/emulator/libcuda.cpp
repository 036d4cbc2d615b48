// The driver's functions that qtorch calls. Each passes its words on to driver.py.
#include <cstdint>

extern "C" {

int (*answer)(const char* name, const uint64_t* arguments);

// Every argument is an integer or a pointer, so each arrives as one word, and the words beyond do no harm.
#define STAND_IN(name)                                                                                   \
  int name(uint64_t a, uint64_t b, uint64_t c, uint64_t d, uint64_t e, uint64_t f, uint64_t g, uint64_t h, \
           uint64_t i, uint64_t j, uint64_t k) {                                                         \
    const uint64_t arguments[] = {a, b, c, d, e, f, g, h, i, j, k};                                      \
    return answer ? answer(#name, arguments) : 0;                                                        \
  }

STAND_IN(cuInit)
STAND_IN(cuGetErrorName)
STAND_IN(cuDeviceGet)
STAND_IN(cuDeviceGetAttribute)
STAND_IN(cuDevicePrimaryCtxRetain)
STAND_IN(cuCtxPushCurrent_v2)
STAND_IN(cuCtxPopCurrent_v2)
STAND_IN(cuModuleLoadDataEx)
STAND_IN(cuModuleGetFunction)
STAND_IN(cuLaunchKernel)
}

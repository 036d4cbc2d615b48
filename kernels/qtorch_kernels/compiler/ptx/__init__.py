"""From LLVM code to PTX, with the NVPTX back end that llvmlite carries. It needs nothing of NVIDIA's."""

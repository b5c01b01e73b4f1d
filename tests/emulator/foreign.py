"""Arrays of other libraries, such as PyTorch, JAX and cuDF, on the stand-in's devices."""


class Foreign:
    """It offers one protocol, "dlpack" or "interface", and nothing else."""

    def __init__(self, array, protocol):
        self._array = array
        if protocol == "dlpack":
            self.__dlpack__, self.__dlpack_device__ = lambda: array, lambda: (2, array.device.id)
        else:
            self.__cuda_array_interface__ = array.__cuda_array_interface__

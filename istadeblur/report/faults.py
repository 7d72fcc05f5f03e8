"""Any fault, as one sentence."""

from istadeblur.errors import InputError, UsageError


def sentence(fault: Exception) -> str:
    if isinstance(fault, InputError | UsageError):
        return str(fault)
    if isinstance(fault, MemoryError):
        return "Out of memory; give a smaller --max-memory, or close other programs."
    if isinstance(fault, OSError):
        return f"The system refused ({fault.strerror or fault}); check the disk and try again."
    return f"An internal fault ({type(fault).__name__}: {fault}); please report it."

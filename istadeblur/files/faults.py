"""Whatever goes wrong inside a decoder reaches the user as one sentence."""

import errno
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

from istadeblur.errors import InputError
from istadeblur.files.atomic import is_store
from istadeblur.files.picture import Format


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn any failure to read `path` into an InputError that names it."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode) and not is_store(path):
            raise InputError(f"{path} is a folder or a pipe; name a file.")
        if status.st_size == 0 and not is_store(path):
            raise InputError(f"{path} is empty; copy or export it again.")
        yield
    except InputError:
        raise
    except (FileNotFoundError, NotADirectoryError) as error:
        raise InputError(f"{path} does not exist; check the name.") from error
    except PermissionError as error:
        raise InputError(f"{path} may not be read; check its permissions.") from error
    except MemoryError as error:
        raise InputError(f"{path} does not fit in memory; close other programs.") from error
    except Exception as error:  # decoders raise every type there is on damaged data
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise InputError(
                f"there is no room to unpack {path}; set TMPDIR to a folder on a larger disk."
            ) from error
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(
            f"{path} is truncated, corrupt or of an unsupported kind ({cause}); "
            "copy or export it again."
        ) from error


def check_extra(path: Path, kind: Format | None) -> None:
    """Refuse a file whose format needs an optional package that is not installed."""
    if kind and kind.extra and find_spec(kind.extra[1]) is None:
        command = f"pip install 'istadeblur[{kind.extra[0]}]'"
        raise InputError(f"{path} needs {kind.name} support; install it with: {command}")

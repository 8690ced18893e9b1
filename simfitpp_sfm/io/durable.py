"""Give a finished file its name, so that neither a full disk nor a power cut leaves half of it there."""

import errno
import itertools
import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_ACCESS_LIST = "system.posix_acl_access"
NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


def sync(path: Path) -> None:
    """Wait until a file, or a folder's list of names, is on the disk. Some systems cannot, which is no error."""
    try:
        descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno in (*NO_ROOM, errno.EIO):
            raise


def rename(file: Path, name: Path, *, overwrite: bool) -> None:
    """Without `overwrite`, a name that exists raises FileExistsError, however late it appeared."""
    sync(file)
    if overwrite:
        file.replace(name)
    else:
        try:
            os.link(file, name)
        except OSError:  # The name is taken, or the file system has no hard links. Claiming the name tells which.
            name.touch(0o600, exist_ok=False)
            file.replace(name)
        file.unlink(missing_ok=True)
    sync(name.parent)


def rename_to_free(file: Path, wanted: Path) -> Path:
    """To the name that is wanted, or else to the first free one with a number."""
    name, numbers = wanted, itertools.count(2)
    while True:
        with suppress(FileExistsError):
            if not any(each.startswith(f"{name.name}-") for each in os.listdir(name.parent)):  # such as SQLite's logs
                rename(file, name, overwrite=False)
                return name
        name = wanted.with_stem(f"{wanted.stem}-{next(numbers)}")


def create_like(path: Path, model: Path | None, mode: int = 0o666) -> None:
    """An empty file. One that will get the permissions of `model` is private until then."""
    path.touch(0o600 if model else mode, exist_ok=False)


def copy_permissions(model: Path, file: Path) -> None:
    """With its group and access list; the owner may always read and write. Some file systems have none to set."""
    with suppress(OSError):
        wanted = model.stat()
        mode = wanted.st_mode & 0o777 | stat.S_IRUSR | stat.S_IWUSR
        try:
            if file.stat().st_gid != wanted.st_gid:
                os.chown(file, -1, wanted.st_gid)
        except OSError:  # another group, which gets no more than everyone does
            mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
        with suppress(OSError, AttributeError):
            os.setxattr(file, _ACCESS_LIST, os.getxattr(model, _ACCESS_LIST))
        file.chmod(mode)


@contextmanager
def replacing_file(path: Path) -> Iterator[Path]:
    """Yields a file to write, which then takes the place and the permissions of any at `path`."""
    partial, earlier = path.with_name(f"{path.name}.{secrets.token_hex(4)}.partial"), path if path.is_file() else None
    try:
        create_like(partial, earlier)
        yield partial
        if earlier:
            copy_permissions(earlier, partial)
        rename(partial, path, overwrite=True)
    except OSError as error:
        if error.errno in NO_ROOM:
            raise OSError(f"Cannot write {path} ({error.strerror}). Free some disk space and run again.") from error
        raise
    finally:
        partial.unlink(missing_ok=True)

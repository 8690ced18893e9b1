"""Carry a list of images, with their cameras, rigs, frames and priors, between databases of different layouts."""

from .database import Database
from .priors import read_priors, write_prior

_TABLES = "cameras", "rigs", "rig_sensors", "frames", "frame_data", "images"


def copy_listing(source: Database, target: Database) -> None:
    """Rows keep their ids. Those that the target has already stay as they are."""
    before = target.read_images()
    for table in _TABLES:
        if columns := sorted(source.columns.get(table, set()) & target.columns.get(table, set())):
            names, marks = ", ".join(f'"{name}"' for name in columns), ", ".join("?" * len(columns))
            rows = source.sql.execute(f"SELECT {names} FROM {table} ORDER BY rowid")
            target.sql.executemany(f"INSERT OR IGNORE INTO {table} ({names}) VALUES ({marks})", rows)
    if "sqlite_sequence" in source.columns.keys() & target.columns.keys():  # the id of a deleted image stays spent
        counters = source.sql.execute("SELECT seq, name FROM sqlite_sequence")
        target.sql.executemany("UPDATE sqlite_sequence SET seq = max(seq, ?) WHERE name = ?", counters)
    images = target.read_images()
    for name, prior in read_priors(source).items():
        if name not in before:
            write_prior(target, images[name].image_id, images[name].camera_id, prior)

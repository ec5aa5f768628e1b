"""Shapefiles, GeoPackages and FlatGeobuf files, which GDAL reads from memory through pyogrio."""

import io
import warnings
import zipfile
from pathlib import PurePath
from typing import Any

import numpy as np

from locdsl.errors import Diagnostic, Place, input_error, suggestion
from locdsl.tables import source
from locdsl.tables.cells import tidy
from locdsl.tables.formats.geometry import INSTALL, locate, with_coordinates
from locdsl.tables.sheet import Sheet
from locdsl.tables.source import File, ReadOptions, check_size, damage_reported
from locdsl.wording import listed

_SHAPEFILE = b"\x00\x00\x27\x0a"
_ONE_FILE = (b"SQLite format 3\0", b"fgb\x03fgb")
_AUTOMATIC_IDS = ("", "fid", "ogc_fid", "objectid")
_STYLES = "layer_styles"


def is_layer(file: File) -> bool:
    return file.content.startswith((_SHAPEFILE, *_ONE_FILE))


def read_layer(file: File, options: ReadOptions) -> Sheet:
    try:
        import pyogrio.raw
        import shapely
    except ImportError:
        cause = "reading shapefiles and GeoPackages needs the pyogrio and shapely libraries"
        raise input_error(cause, INSTALL, Place(file.name)) from None

    content, encoding = (file.content, None) if file.content.startswith(_ONE_FILE) else _zipped(file, options)
    cause, fix = "the file is damaged, or is not a map layer", "export the layer again from your GIS program"
    with damage_reported(file, cause, fix), warnings.catch_warnings(action="ignore"):
        layer, notes = _choose(file, pyogrio.list_layers(content).tolist(), options.layer)
        about = pyogrio.read_info(content, layer=layer, encoding=encoding)
        width = len(about["fields"]) + 2
        check_size(file.name, about["features"], width)
        meta, ids, shapes, fields = pyogrio.raw.read(
            content,
            layer=layer,
            encoding=encoding,
            force_2d=True,
            return_fids=True,
            datetime_as_string=True,
            max_features=min(max(about["features"], 1), source.MAX_CELLS // width),
        )
        columns = dict(zip(map(tidy, meta["fields"]), map(_plain, fields), strict=True))
        # A GeoPackage keeps its primary key apart from the fields, even if that is the user's own id.
        if key := about["fid_column"]:
            columns = columns | {key: ids} if key.lower() in _AUTOMATIC_IDS else {key: ids} | columns
        if shapes is not None:
            locations = list(map(locate, shapely.from_wkb(shapes, on_invalid="ignore")))
            columns = with_coordinates(file.name, columns, locations, options.crs or meta["crs"])
    rows = np.arange(1, len(ids) + 1)
    return Sheet(file.name, tuple(columns), list(columns.values()), rows, point_is_usual=True, notes=notes)


def _plain(field: Any) -> Any:
    return field if field.dtype.kind in "biuf" else field.astype(object)


def _zipped(file: File, options: ReadOptions) -> tuple[bytes, str | None]:
    """A shapefile's parts as one archive, which GDAL can open in memory, and the encoding of its text."""
    if options.layer is not None:
        fix = "remove `layer`; to choose a shapefile in a zip archive, use `file`"
        raise input_error("a shapefile has only one layer", fix, Place(file.name))
    parts = {PurePath(side.name).suffix.lower(): side.content for side in file.side_files}
    if lacking := [f"`{suffix}`" for suffix in (".shx", ".dbf") if suffix not in parts]:
        cause = f"a shapefile consists of several files, and its {listed(lacking)} cannot be found"
        raise input_error(cause, "keep all its files in one folder, with the same name", Place(file.name))
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for suffix, content in (parts | {".shp": file.content}).items():
            archive.writestr(f"layer{suffix}", content)
    undeclared = ".cpg" not in parts and _is_utf8(parts[".dbf"])
    return stream.getvalue(), options.encoding or ("UTF-8" if undeclared else None)


def _is_utf8(dbase: bytes) -> bool:
    """With no .cpg file GDAL assumes Latin-1, although most programs now write UTF-8."""
    records = dbase[int.from_bytes(dbase[8:10], "little") :]
    return "\ufffd" not in records.decode(errors="replace")


def _choose(file: File, layers: list[list[Any]], wanted: str | None) -> tuple[str, tuple[Diagnostic, ...]]:
    """`layers` gives each layer's name and its kind of geometry."""
    names = [name for name, kind in sorted(layers, key=lambda layer: layer[1] is None) if name != _STYLES]
    if wanted is not None:
        for name in names:
            if tidy(name).casefold() == tidy(wanted).casefold():
                return name, ()
        raise input_error(f"the file has no layer `{wanted}`", suggestion(wanted, names), Place(file.name))
    if len(names) == 1:
        return names[0], ()
    cause = f"the file has {len(names)} layers, and the first of them, `{names[0]}`, was read"
    fix = f'to read another, add `layer "{names[1]}"` after the file\'s name'
    return names[0], (Diagnostic(cause, fix, Place(file.name), "note"),)

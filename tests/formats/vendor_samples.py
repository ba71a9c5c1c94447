"""Files in instrument makers' formats. CZI and Zarr come from their own libraries; the others
have no library that writes them, and are laid out here."""

import struct
import tempfile
import zlib
from pathlib import Path

import numpy as np
import zarr
from pylibCZIrw import czi as zeiss

from tests.formats.samples import hdf5, zipped


def czi(tiles, compression=None, **metadata):
    """Each tile is (values, the arguments that place it)."""
    with tempfile.TemporaryDirectory() as folder:
        with zeiss.create_czi(path := f"{folder}/a.czi", compression_options=compression) as file:
            for values, place in tiles:
                file.write(np.ascontiguousarray(np.atleast_3d(values)), **place)
            file.write_metadata(**metadata)
        return Path(path).read_bytes()


def czi_stack(values, **options):
    return czi([(plane, {"plane": {"Z": z}}) for z, plane in enumerate(values)], **options)


def _variant(name, value):
    """One entry of ND2's binary dictionaries."""
    label = bytes([len(name) + 1]) + f"{name}\0".encode("utf-16-le")
    if isinstance(value, dict | list):
        items = value.items() if isinstance(value, dict) else [("", item) for item in value]
        body = b"".join(_variant(*item) for item in items)
        sizes = struct.pack("<IQ", len(value), 13 + len(label) + len(body))
        return b"\x0b" + label + sizes + body + bytes(8 * len(value))
    if isinstance(value, str):
        return b"\x08" + label + f"{value}\0".encode("utf-16-le")
    kind, code = (b"\x06", "<d") if isinstance(value, float) else (b"\x03", "<I")
    return kind + label + struct.pack(code, value)


def nd2(values, positions=(), lossless=False, missing=(), **picture):
    """`values` is (Z, Y, X), or (position, Z, Y, X)."""
    *_, depth, height, width = values.shape
    frames, bits = values.reshape(-1, height, width), 8 * values.itemsize
    loop = {"eType": 4, "uLoopPars": {"uiCount": depth, "dZStep": 0.25}}
    if positions:
        points = [{"dPosX": 0.0, "dPosY": 0.0, "dPosName": name} for name in positions]
        loop = {"eType": 2, "uLoopPars": {"Points": points}, "ppNextLevelEx": [loop]}
    sizes = {"uiWidth": width, "uiWidthBytes": width * values.itemsize, "uiHeight": height}
    sizes |= {"uiComp": 1, "uiBpcInMemory": bits, "uiBpcSignificant": bits}
    sizes |= {"uiSequenceCount": len(frames), "eCompression": 0 if lossless else 2}
    chunks = {
        "ImageAttributesLV!": _variant("SLxImageAttributes", sizes),
        "ImageMetadataLV!": _variant("SLxExperiment", loop),
        "ImageMetadataSeqLV|0!": _variant("SLxPictureMetadata", {"dTimeMSec": 0.0} | picture),
    }
    for index in sorted(set(range(len(frames))).difference(missing)):
        data = frames[index].tobytes()
        chunks[f"ImageDataSeq|{index}!"] = bytes(8) + (zlib.compress(data) if lossless else data)

    def chunk(name, data, room=4072):
        return struct.pack("<IIQ", 0x0ABECEDA, room, len(data)) + name.ljust(room, b"\0") + data

    content = chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0"), 32)
    index = b""
    for name, data in chunks.items():
        index += name.encode() + struct.pack("<QQ", len(content), len(data))
        content += chunk(name.encode(), data)
    index += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(content))
    return content + chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", index, 32)


def lif(series, colours=(0,), hardware=""):
    """Each series is (name, values as (Z, Y, X)), with a last axis too if `colours` has three."""
    elements, blocks = "", b""
    for number, (name, values) in enumerate(series):
        kind = f'DataType="{int(values.dtype.kind == "f")}" Resolution="{8 * values.itemsize}"'
        channels = "".join(
            f'<ChannelDescription {kind} ChannelTag="{tag}" NameOfMeasuredQuantity="" Min="0" '
            f'Max="1" Unit="" LUTName="Gray" IsLUTInverted="0" BytesInc="{at}" BitInc="0"/>'
            for at, tag in enumerate(colours)
        )
        axes = "".join(
            f'<DimensionDescription DimID="{axis}" NumberOfElements="{size}" Origin="0" '
            f'Length="{(size - 1) * axis * 1e-7}" Unit="m" BitInc="0" BytesInc="{stride}"/>'
            for axis, size, stride in zip((3, 2, 1), values.shape, values.strides, strict=False)
        )
        # A view keeps its strides, which pads its rows.
        data = (values.base if values.strides[1] > values[0, 0].nbytes else values).tobytes()
        elements += (
            f'<Element Name="{name}"><Data><Image><ImageDescription><Channels>{channels}</Channels>'
            f"<Dimensions>{axes}</Dimensions></ImageDescription>"
            f'<Attachment Name="HardwareSetting">{hardware}</Attachment></Image></Data>'
            f'<Memory Size="{len(data)}" MemoryBlockID="M{number}"/></Element>'
        )
        blocks += struct.pack("<IIBQBI", 0x70, 18, 0x2A, len(data), 0x2A, 2)
        blocks += f"M{number}".encode("utf-16-le") + data
    xml = (
        f'<LMSDataContainerHeader Version="2"><Element Name="project"><Children>{elements}'
        "</Children></Element></LMSDataContainerHeader>"
    )
    head = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml))
    return head + xml.encode("utf-16-le") + blocks


_DM_TYPES = {"i2": 1, "f4": 2, "c8": 3, "u1": 6, "i4": 7, "u2": 10, "u4": 11, "f8": 12}
_DM_TAGS = {"i2": 2, "i4": 3, "u2": 4, "u4": 5, "f4": 6, "f8": 7, "u1": 10}


def dm(values, version=4, scales=(), kind="Image"):
    """`scales` has (step, unit, origin) for each axis."""
    count = "Q" if version == 4 else "I"

    def data(value):
        if isinstance(value, str):
            value = np.frombuffer(value.encode("utf-16-le"), "u2")
        value = np.asarray(value, {int: "u4", float: "f4"}.get(type(value)))
        tag = _DM_TAGS[value.real.dtype.str[1:]]
        kinds = [15, 0, 2, 0, tag, 0, tag] if value.dtype.kind == "c" else [tag]
        kinds = [20, *kinds, value.size] if value.ndim else kinds
        return (
            b"%%%%" + struct.pack(f">{len(kinds) + 1}{count}", len(kinds), *kinds) + value.tobytes()
        )

    def group(tags):
        content = struct.pack(f">BB{count}", 0, 1, len(tags))
        for name, value in tags.items() if isinstance(tags, dict) else [("", t) for t in tags]:
            is_group = isinstance(value, dict | list)
            body = group(value) if is_group else data(value)
            content += struct.pack(">BH", 20 if is_group else 21, len(name)) + name.encode()
            content += struct.pack(">Q", len(body)) * (version == 4) + body
        return content

    def image(pixels, code, scales=()):
        axes = [{"Origin": o, "Scale": step, "Units": unit} for step, unit, o in scales[::-1]]
        about = {"Calibrations": {"Dimension": axes}, "Data": pixels, "DataType": code}
        return {"ImageData": about | {"Dimensions": list(pixels.shape[::-1])}, "Name": "picture"}

    images = [
        image(np.zeros((2, 2), "i4"), 23),
        image(values, _DM_TYPES[values.dtype.str[1:]], scales),
    ]
    images[1]["ImageTags"] = {"Meta Data": {"Format": kind}}
    root = group({"ImageList": images, "Thumbnails": [{"ImageIndex": 0}]})
    return struct.pack(f">I{count}I", version, len(root), 1) + root + bytes(8)


def ole(streams):
    """A compound file of version 4, from each stream's path and content."""
    end, free, sector = 0xFFFFFFFE, 0xFFFFFFFF, 4096
    body, links, small, small_links = bytearray(), [0xFFFFFFFD], bytearray(), []

    def put(data, store=body, chain=links, size=sector):
        first, count = len(chain), -(-len(data) // size)
        store += data.ljust(count * size, b"\0")
        chain += [*range(first + 1, first + count), end]
        return first

    # Name, kind, next sibling, first child, start and size.
    entries, numbers = [["Root Entry", 5, free, free, 0, 0]], {(): 0}
    for path, data in streams.items():
        parts = tuple(path.split("/"))
        for known in (parts[: n + 1] for n in range(len(parts))):
            if known not in numbers:
                parent = entries[numbers[known[:-1]]]
                entries.append([known[-1], 1, parent[3], free, 0, 0])
                parent[3] = numbers[known] = len(entries) - 1
        start = put(data) if len(data) >= sector else put(data, small, small_links, 64)
        entries[-1][1], entries[-1][4:] = 2, [start, len(data)]
    entries[0][4:] = [put(bytes(small)), len(small)]
    small_table = put(np.array(small_links, "<u4").tobytes().ljust(sector, b"\xff"))
    directory = b"".join(
        struct.pack("<64sHBB3I36xIQ", n.encode("utf-16-le"), 2 * len(n) + 2, kind, 1, free, *rest)
        for n, kind, *rest in entries
    )
    places = (-(-len(directory) // sector), 1, put(directory), 0, sector, small_table, 1, end, 0, 0)
    head = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack(
        "<16x5H6x10I", 62, 4, 0xFFFE, 12, 6, *places
    )
    table = np.array(links, "<u4").tobytes().ljust(sector, b"\xff")
    return head.ljust(512, b"\xff").ljust(sector, b"\0") + table + bytes(body)


def xradia(values, angles=None, flat=None, planned=None, shifts=(), **lengths):
    count, height, width = values.shape
    wholes = {"ImageWidth": width, "ImageHeight": height, "NoOfImages": planned or count}
    wholes |= {"ImagesTaken": count, "DataType": 5 if values.dtype == "u2" else 10}
    lengths["Angles"] = np.arange(count) if angles is None else angles
    streams = {f"ImageInfo/{key}": struct.pack("<I", value) for key, value in wholes.items()}
    streams |= {f"ImageInfo/{key}": np.float32(value).tobytes() for key, value in lengths.items()}
    streams |= {f"ImageData{n // 100 + 1}/Image{n + 1}": v.tobytes() for n, v in enumerate(values)}
    streams |= {
        f"Alignment/{axis}-Shifts": np.float32(along).tobytes()
        for axis, along in zip("YX", shifts, strict=False)
    }
    if flat is not None:
        streams["ReferenceData/DataType"] = struct.pack("<I", 10)
        streams["ReferenceData/Image"] = flat.astype("f4").tobytes()
    return ole(streams)


def zarr_members(images, version=3, under="", **options):
    """Each image is (C, Y, X) or (Z, Y, X), under its path, with a smaller level beside it."""
    store = {}
    root = zarr.open_group(zarr.storage.MemoryStore(store), mode="w", zarr_format=version)
    for path, values in images.items():
        group = root.require_group(path) if path else root
        for name, level in (("s0", values), ("s1", values[:, ::2, ::2])):
            group.create_array(name, data=level, **{"chunks": (1, 16, 16)} | options)
        axes = [{"name": name, "type": "space", "unit": "micrometer"} for name in "yx"]
        levels = [
            {"path": f"s{n}", "coordinateTransformations": [{"type": "scale", "scale": scale}]}
            for n, scale in enumerate(([1, 0.2, 0.1], [1, 0.4, 0.2]))
        ]
        about = {
            "multiscales": [
                {"axes": [{"name": "c", "type": "channel"}, *axes], "datasets": levels}
            ],
            "omero": {"channels": [{"label": f"dye {c}"} for c in range(len(values))]},
        }
        group.attrs.update({"ome": about} if version == 3 else about)
    return {under + name: content.to_bytes() for name, content in store.items()}


def ome_zarr(values, **options):
    return zipped(zarr_members({"": values}, **options))


def imaris(values, unit="um"):
    """`values` is (T, C, Z, Y, X), or has only the last of these axes."""
    values = values.reshape((1,) * (5 - values.ndim) + values.shape)
    sizes = dict(zip("ZYX", values.shape[2:], strict=True))

    def note(group, **texts):
        group.attrs.update({k: np.frombuffer(str(v).encode(), "S1") for k, v in texts.items()})

    def fill(file):
        picture = file.create_group("DataSetInfo/Image")
        note(picture, Unit=unit, NumericalAperture=1.4, MicroscopeMode="WideField", **sizes)
        for n, axis in enumerate("XYZ"):
            note(picture, **{f"ExtMin{n}": -5, f"ExtMax{n}": -5 + 0.25 * (n + 1) * sizes[axis]})
        file["Thumbnail/Data"] = np.zeros((16, 64), "u1")
        for t, c in np.ndindex(values.shape[:2]):
            moment = {f"TimePoint{t + 1}": f"2024-03-01 10:00:{3 * t:02}.000"}
            note(file.require_group("DataSetInfo/TimeInfo"), **moment)
            about = file.require_group(f"DataSetInfo/Channel {c}")
            note(
                about, Name=f"dye {c}", Color=f"{c}.000 1.000 0.000", LSMEmissionWavelength=520 + c
            )
            group = file.create_group(f"DataSet/ResolutionLevel 0/TimePoint {t}/Channel {c}")
            note(group, **{f"ImageSize{axis}": size for axis, size in sizes.items()})
            padded = np.pad(values[t, c], [(0, -size % 8) for size in sizes.values()])
            chunk = (4, *padded.shape[1:])
            group.create_dataset("Data", data=padded, chunks=chunk, compression="gzip")

    return hdf5(fill)


def bart(**arrays):
    """Each has BART's own order of axes, with the readout first."""
    members = {}
    for name, values in arrays.items():
        sizes = " ".join(map(str, values.shape + (1,) * (16 - values.ndim)))
        members[f"{name}.hdr"] = f"# Dimensions\n{sizes} \n# Creator\nBART v0.9.00\n"
        members[f"{name}.cfl"] = values.astype("<c8").tobytes("F")
    return zipped(members)

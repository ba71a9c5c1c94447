"""Olympus's formats, which no library writes."""

import struct

import numpy as np

from tests.formats import samples
from tests.formats.vendor_samples import ole


def _settings(**sections):
    lines = (
        f"[{name}]\r\n" + "".join(f"{key}={value}\r\n" for key, value in values.items())
        for name, values in sections.items()
    )
    return "".join(lines).encode("utf-16")


def oib(values, missing=()):
    """`values` is (C, Z, Y, X) or (Z, Y, X). `missing` lists (channel, depth), from 0."""
    values = values.reshape(-1, *values.shape[-3:])
    channels, depth, height, width = values.shape
    main = {
        f"Axis {n} Parameters Common": {"AxisCode": f'"{axis}"', "MaxSize": size}
        for n, (axis, size) in enumerate(zip("XYCZ", (width, height, channels, depth), strict=True))
    }
    main["Axis 3 Parameters Common"] |= {"StartPosition": 9e3, "EndPosition": 9400 - 400.0 * depth}
    main["Reference Image Parameter"] = {"WidthConvertValue": 0.1, "HeightConvertValue": 0.2}
    main["GUI Channel 1 Parameters"] = {"CH Activate": 0, "DyeName": '"off"'}
    plane = {"Confocal": '"ON"', "ObjectiveLens NAValue": 1.35, "PinholeDiameter": 110000}
    files = {"s_C001-R001.tif": samples.tiff(values[0, 0, :1])}
    for c, z in np.ndindex(channels, depth):
        dye = {"CH Activate": 1, "DyeName": f'"dye {c}"', "EmissionWavelength": 520 + 50 * c}
        main[f"GUI Channel {c + 2} Parameters"] = dye
        files[f"s_LUT{c + 1}.lut"] = _settings(ColorLUTData={}) + bytes([0] * 4 + [c, 128, 255, 0])
        if (c, z) not in missing:
            name = f"s_C{c + 1:03}Z{z + 1:03}"
            files[f"{name}.tif"] = samples.tiff(values[c, z])
            files[f"{name}.pty"] = _settings(**{"Acquisition Parameters Common": plane})
    listed = {f"Stream{n + 1:05}": f"Storage00001/{name}" for n, name in enumerate(files)}
    about = {"MainFileName": "Stream00000", "Stream00000": "a.oif", "Storage00001": "a.oif.files"}
    streams = {
        "OibInfo.txt": _settings(OibSaveInfo=about | listed),
        "Stream00000": _settings(**main),
    }
    return ole(
        streams | {f"Storage00001/{k}": v for k, v in zip(listed, files.values(), strict=True)}
    )


def oir(values, missing=()):
    """`values` is (T, C, Z, Y, X), or has only the last of these axes."""
    values = values.reshape((1,) * (5 - values.ndim) + values.shape)
    times, channels, depth, height, width = values.shape
    # The identifiers sort against the channels' order.
    ids = [f"{9 - c}f3c-aa" for c in range(channels)]

    def document(root, content):
        prefix = root.partition(":")[0]
        xml = f'<?xml version="1.0"?><{root} xmlns:{prefix}="p" xmlns="q">{content}</{root}>'
        return bytes(36) + struct.pack("<I", len(xml)) + xml.encode()

    described = "".join(
        f'<channel id="{one}" order="{c + 1}"><name>CH{c + 1}</name><filter><startWavelength>'
        f"{500 + 70 * c}</startWavelength><endWavelength>{540 + 70 * c}</endWavelength></filter>"
        "<length><x>0.1</x><y>0.2</y></length><pixelUnit><x>MICRO_METER</x></pixelUnit></channel>"
        for c, one in enumerate(ids)
    )
    described += "".join(
        f'<imagingMainLaser enable="{on}"><wavelength>{line}</wavelength></imagingMainLaser>'
        for line, on in ((488, "true"), (495, "false"), (561, "true"))
    )
    described += (
        f'<axis enable="true"><axis>ZSTACK</axis><step>0.4</step><maxSize>{depth}</maxSize></axis>'
        "<objectiveLens><naValue>1.3</naValue><immersion>SILICON</immersion></objectiveLens>"
    )
    blocks = [(0, document("fileinfo:file", "") + document("lsmimage:imageProperties", described))]

    def add(name, data):
        blocks.extend(
            [(3, struct.pack("<III", 0, len(data), len(name)) + name.encode()), (4, data)]
        )

    add(f"REF_LSM0_{ids[0]}_0", bytes(8))
    for t, z in np.ndindex(times, depth):
        frame = f"<width>{width}</width><height>{height}</height><depth>{values.itemsize}</depth>"
        frame += f"<axisValue><axisType>TIMELAPSE</axisType><position>{2500 * t + 100 * z}"
        blocks.append((1, document("lsmframe:frameProperties", f"{frame}</position></axisValue>")))
        for c in (c for c in range(channels) if (t, c, z) not in missing):
            for piece, rows in enumerate(np.array_split(values[t, c, z], 2)):
                add(f"z{z + 1:03}t{t + 1:03}_0_1_{ids[c]}_{piece}", rows.tobytes())
    body, index = b"", b"\xff" * 4
    for kind, data in blocks:
        index += struct.pack("<Q", 96 + len(body))
        body += struct.pack("<II", len(data), kind) + data
    sizes = struct.pack("<16xQQ", 96 + len(body) + len(index), 96 + len(body))
    return (b"OLYMPUSRAWFORMAT" + sizes).ljust(96, b"\0") + body + index

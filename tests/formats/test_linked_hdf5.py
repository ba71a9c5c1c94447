"""A NeXus scan zipped with its linked files. Links resolve inside the upload, and nowhere else."""

import h5py
import numpy as np
import pytest

from tests.formats import samples

FRAMES = np.random.default_rng(0).integers(1, 999, (6, 4, 5)).astype(np.uint16)
KEY = [2, 1, 0, 0, 0, 0]
DETECTOR = "entry/instrument/detector"
equal = np.testing.assert_array_equal


def holding(**items):
    return samples.hdf5(lambda file: file.update(items))


def nexus(put_data, **links):
    def fill(file):
        put_data(file.create_group(DETECTOR))
        file[f"{DETECTOR}/image_key"] = KEY
        file["entry/data/data"] = h5py.SoftLink(f"/{DETECTOR}/data")
        for path, value, unit in (
            ("entry/sample/rotation_angle", np.radians([0, 0, 0, 45, 90, 135]), "rad"),
            ("entry/instrument/source/distance", -0.1, "m"),
            (f"{DETECTOR}/distance", 300, "mm"),
            (f"{DETECTOR}/x_pixel_size", 50, "um"),
        ):
            file.create_dataset(path, data=value).attrs["units"] = unit
        file["entry"].update(links)

    return samples.hdf5(fill)


def linked(file):
    return lambda detector: detector.update(data=h5py.ExternalLink(file, "/frames"))


def virtual(*files):
    def put(detector):
        layout, half = h5py.VirtualLayout(FRAMES.shape, FRAMES.dtype), FRAMES[::2].shape
        for start, file in enumerate(files):
            layout[start::2] = h5py.VirtualSource(file, "frames", half)
        detector.create_virtual_dataset("data", layout)

    return put


@pytest.mark.parametrize(
    "put_data",
    [
        linked("raw/all.h5"),
        linked("/beamline/2024/raw/all.h5"),
        virtual("raw/even.h5", "raw/odd.h5"),
    ],
    ids=["relative", "absolute", "virtual"],
)
def test_a_scan_is_read_through_its_links(gateway, put_data):
    members = {
        "visit/scan.nxs": nexus(put_data, heat=h5py.ExternalLink("heat.h5", "/t")),
        "visit/raw/all.h5": holding(stored=FRAMES, frames=h5py.SoftLink("stored")),
        "visit/raw/even.h5": holding(frames=FRAMES[::2]),
        "visit/raw/odd.h5": holding(frames=FRAMES[1::2]),
    }
    file = gateway.upload(samples.zipped(members))
    for select in ("", "entry/data/data", f"{DETECTOR}/data"):
        equal(gateway.array(file, select), FRAMES)
    scan = file["arrays"][0]["scan"]
    equal(gateway.array(file, scan["image_key"]), KEY)
    assert scan["angles_deg"] == pytest.approx([0, 0, 0, 45, 90, 135])
    lengths = [
        scan[f"{k}_mm"] for k in ("source_to_axis", "source_to_detector", "detector_spacing")
    ]
    assert lengths == pytest.approx([100, 400, 0.05])
    messages = {warning["code"]: warning["message"] for warning in file["warnings"]}
    assert (sorted(messages), not gateway.leftovers()) == (
        ["links_missing", "members_skipped"],
        True,
    )
    assert "'heat.h5'" in messages["links_missing"]


@pytest.mark.parametrize("how", ["link", "link in a member", "virtual", "storage", "loop"])
def test_no_link_leaves_the_upload(gateway, tmp_path, how):
    (outside := tmp_path / "outside.h5").write_bytes(holding(frames=FRAMES[::2]))
    inner = {
        "link in a member": holding(frames=h5py.ExternalLink(str(outside), "frames")),
        "loop": holding(frames=h5py.ExternalLink("scan.nxs", f"{DETECTOR}/data")),
        "storage": samples.hdf5(
            lambda file: file.create_dataset("frames", (8,), "u1", external=[(str(outside), 0, 8)])
        ),
    }.get(how, holding(frames=FRAMES[::2]))
    put_data = {"link": linked(str(outside)), "virtual": virtual("inner.h5", str(outside))}
    scan = nexus(put_data.get(how, linked("inner.h5")), heat=h5py.ExternalLink("heat.h5", "/t"))
    members = {"scan.nxs": scan, "inner.h5": inner, "heat.h5": holding(t=[20.0])}
    gateway.refusal(samples.zipped(members), 422, "external_reference")


def test_a_linked_file_that_is_cut_short_is_named(gateway):
    members = {"scan.nxs": nexus(linked("all.h5")), "all.h5": holding(frames=FRAMES)[:-50]}
    assert "'all.h5' is cut short" in gateway.refusal(
        samples.zipped(members), 422, "unreadable_file"
    )


def test_a_data_exchange_scan(gateway):
    scan = {"data": FRAMES, "data_white": FRAMES[:2], "theta": np.arange(6) * 30.0}
    file = gateway.upload(holding(**{f"exchange/{name}": scan[name] for name in scan}))
    found = file["arrays"][0]["scan"]
    assert (found["flat"], found["dark"], found["angles_deg"][-1]) == (
        "exchange/data_white",
        "",
        150,
    )


def test_a_beamline_s_own_scan(gateway, shared_data):
    folder = shared_data / "ct/nexus_scan"
    members = {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("k11*.*")}
    file = gateway.upload(samples.zipped(members))
    (scan,) = (array["scan"] for array in file["arrays"] if array["scan"]["image_key"])
    with h5py.File(folder / "k11-18014.nxs", locking=False) as direct:
        equal(gateway.array(file), direct["entry/imaging/data"])
        equal(scan["angles_deg"], direct["entry/imaging/gts_theta_value"])
        equal(gateway.array(file, scan["image_key"]), direct["entry/instrument/imaging/image_key"])
    alone = gateway.refusal(members["k11-18014.nxs"], 422, "external_reference")
    assert "zip it with" in alone


def test_a_zip_with_backslashes_and_units_under_another_name(gateway):
    def put(detector):
        linked("raw/all.h5")(detector)
        detector.create_dataset("theta", data=np.zeros(1)).attrs["unit"] = "mrad"

    members = {"visit\\scan.nxs": nexus(put), "visit\\raw\\all.h5": holding(frames=FRAMES)}
    file = gateway.upload(samples.zipped(members))
    equal(gateway.array(file), FRAMES)
    assert [a["unit"] for a in file["arrays"] if a["name"].endswith("theta")] == ["mrad"]

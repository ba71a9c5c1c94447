"""What microscopes' files state of each channel: its name, its colour and its optics."""

import io
import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy.optimize import brentq
from scipy.special import j1

from store.formats.geometry import Geometry
from tests.formats import samples, vendor_samples
from tests.formats.planning import planned, submitted
from tests.service.calls import refusal

VENDOR = Path(__file__).parents[3] / "shared" / "data" / "vendor"
STACK = np.random.default_rng(0).integers(1, 4000, (2, 6, 8)).astype(np.uint16)
LENS = 'LensNA="1.2" NominalMagnification="60"'
# A pinhole of 50 µm behind that lens, at 500 nm.
AIRY_UNITS = pytest.approx(50 / 60 / (1.22 * 0.5 / 1.2), abs=1e-3)


def channels(gateway, content):
    listed = gateway.upload(content)["arrays"][0]["channels"]
    return [{key: value for key, value in one.items() if value} for one in listed]


def czi(objective="", channel=""):
    """Zeiss's writer takes no optics, so they take the place of a long name."""
    name = "n" * 600
    content = vendor_samples.czi([(STACK[0], {})], channel_names={0: name})
    old = re.search(f'Name="{name}".*?</Image>'.encode(), content, re.DOTALL)[0]
    lens = f"<Instrument><Objectives><Objective>{objective}</Objective></Objectives></Instrument>"
    new = f'Name="dye">{channel}</Channel></Channels></Dimensions></Image>{lens}'
    return content.replace(old, new.encode().ljust(len(old)))


def nd2(**plane):
    picture = {"bCalibrated": 1, "dCalibration": 0.11, "dObjectiveNA": 1.2, "dObjectiveMag": 60.0}
    planes = {"uiCount": 1, "sPlaneNew": {"a0": {"sDescription": "dye"} | plane}}
    return vendor_samples.nd2(STACK, sPicturePlanes=planes, **picture)


def probe(emission):
    point = {"dWavelength": emission, "dTValue": 1.0}
    return {"m_EmissionSpectrum": {"pPoint": {"Point0": point}}}


def lif(setting="", line=488, band='<MultiBand Channel="1" LeftWorld="500" RightWorld="540"/>'):
    hardware = (
        f'<ATLConfocalSettingDefinition NumericalAperture="1.3" Immersion="GLYC" {setting}>'
        f'<AotfList><Aotf><LaserLineSetting LaserLine="{line}" IntensityDev="5"/></Aotf></AotfList>'
        f'<Spectro>{band}</Spectro><DetectorList><Detector Channel="1" IsActive="1"/>'
        "</DetectorList></ATLConfocalSettingDefinition>"
    )
    return vendor_samples.lif([("a", STACK)], hardware=hardware)


@pytest.mark.parametrize(
    ("medium", "index"),
    [("Oil", 1.518), ("Water", 1.333), ("WaterDipping", 1.333), ("Glycerol", 1.46), ("Air", None)],
)
def test_an_objective_s_immersion_gives_its_index(gateway, medium, index):
    """No lens in air has an NA of 1.2."""
    ome = samples.ome_tiff(STACK, [""], f'<Objective {LENS} Immersion="{medium}"/>')
    for content in (ome, czi(f"<LensNA>1.2</LensNA><Immersion>{medium}</Immersion>")):
        assert channels(gateway, content)[0].get("immersion_index") == index


def test_a_pinhole_is_in_airy_units_where_its_projection_is_known(gateway):
    def ome(mode, maker=""):
        channel = f'AcquisitionMode="{mode}" PinholeSize="50" EmissionWavelength="500"'
        instrument = f'<Microscope Manufacturer="{maker}"/><Objective {LENS}/>'
        return channels(gateway, samples.ome_tiff(STACK, [channel], instrument))[0]

    assert ome("SpinningDiskConfocal")["pinhole_au"] == AIRY_UNITS
    assert ome("LaserScanningConfocalMicroscopy", "Nikon")["pinhole_au"] == AIRY_UNITS
    unknown = ome("LaserScanningConfocalMicroscopy")
    assert (unknown["pinhole_um"], unknown["magnification"]) == (50, 60)
    assert "pinhole_au" not in unknown
    scanned = nd2(uiModalityMask=0x201, dPinholeDiameter=50.0, pFluorescentProbe=probe(500.0))
    assert channels(gateway, scanned)[0]["pinhole_au"] == AIRY_UNITS


@pytest.mark.parametrize(
    ("content", "microscope"),
    [
        (
            lambda: samples.ome_tiff(STACK, ['AcquisitionMode="MultiPhotonMicroscopy"']),
            "multiphoton",
        ),
        (lambda: samples.ome_tiff(STACK, ['IlluminationType="NonLinear"']), "multiphoton"),
        (lambda: samples.ome_tiff(STACK, ['AcquisitionMode="SPIM"']), "light_sheet"),
        (lambda: czi(channel="<AcquisitionMode>STED</AcquisitionMode>"), "sted"),
        (
            lambda: czi(
                channel="<AcquisitionMode>LaserScanningConfocalMicroscopy</AcquisitionMode>"
                "<ExcitationWavelength>920</ExcitationWavelength>"
                "<EmissionWavelength>520</EmissionWavelength>"
            ),
            "multiphoton",
        ),
        (lambda: nd2(uiModalityMask=0x10201, pFluorescentProbe=probe(500.0)), "multiphoton"),
        (lambda: lif('IsSTEDActive="1"'), "sted"),
        (lambda: lif('IsSTEDActive="0"'), "confocal"),
        (lambda: lif(line=920), "multiphoton"),
        (lambda: lif(line=920, band=""), "multiphoton"),
    ],
)
def test_the_kind_of_microscope_is_as_stated(gateway, content, microscope):
    assert channels(gateway, content())[0]["microscope"] == microscope


def test_an_nd2_channel_with_no_dye_keeps_its_scale_and_its_objective(gateway):
    file = gateway.upload(nd2(uiModalityMask=0x102, uiColor=0x0080FF))
    np.testing.assert_array_equal(gateway.array(file), STACK)
    [array] = file["arrays"]
    assert (array["spacing"], file["warnings"]) == ([0.25, 0.11, 0.11], [])
    assert (array["channels"][0]["na"], array["channels"][0]["color"]) == (1.2, "#ff8000")


def test_colours_reach_a_result_s_geometry_and_the_files_that_are_written(gateway):
    # RGBA as a signed number: blue, and orange.
    described = ['Color="65535" EmissionWavelength="461"', 'Color="-8388353"']
    file = gateway.upload(samples.ome_tiff(STACK[:, None], described))
    geometry = gateway.backend.files.array(file["id"], None).geometry
    kept = Geometry.from_json(Geometry("CYX").with_channels_of(geometry).to_json(), None)
    assert (kept.channel_colors, kept.channel_emission_nm) == (["#0000ff", "#ff8000"], [461, 0])
    for extension in ("tif", "ome.tif"):
        written = gateway.get(file, extension=extension).content
        assert [one["color"] for one in channels(gateway, written)] == kept.channel_colors
    with tifffile.TiffFile(io.BytesIO(gateway.get(file, extension="tif").content)) as tiff:
        assert tiff.imagej_metadata["LUTs"][1][:, -1].tolist() == [255, 128, 0]


def test_one_colour_for_all_channels_is_no_choice(gateway):
    file = gateway.upload(samples.ome_tiff(STACK[:, None], ['Color="-1"'] * 2))
    assert not gateway.backend.files.array(file["id"], None).geometry.channel_colors


@pytest.mark.skipif(not VENDOR.exists(), reason="the lab files are absent")
@pytest.mark.parametrize(
    ("name", "colors"),
    [
        ("CD_s_1_t_3_c_2_z_5.czi", ["#ff7e00", "#00ff33"]),
        ("cluster.nd2", ["#78e90f", "#fe0100"]),
        ("xz-example.lif", ["#00ff00", "#ff0000"]),
    ],
)
def test_real_files_give_their_colours(gateway, name, colors):
    assert [one["color"] for one in channels(gateway, (VENDOR / name).read_bytes())] == colors


OPTICS = {"kind": "convolution", "optics": {}}
VOXEL = 'PhysicalSizeX="0.1" PhysicalSizeY="0.1"'


def picture(gateway, channel, lens='LensNA="0.3" NominalMagnification="20" Immersion="Air"'):
    values = np.ones((1, 32, 32), "u2")
    return gateway.upload(samples.ome_tiff(values, [channel], f"<Objective {lens}/>", VOXEL))


@pytest.mark.parametrize(("laser", "photons"), [(920, 2), (1300, 3)])
def test_a_multiphoton_psf_is_a_power_of_the_laser_s_airy_pattern(gateway, laser, photons):
    stated = f'ExcitationWavelength="{laser}" EmissionWavelength="520"'
    plan, said = planned(gateway, picture(gateway, stated), OPTICS)
    half = brentq(lambda v: (2 * j1(v) / v) ** (2 * photons) - 0.5, 0.1, 3)
    width = plan.measurement.instrument.findings.figures["psf_fwhm_x_um"]
    assert width == pytest.approx(half * laser / 1000 / (np.pi * 0.3), rel=0.02)
    assert [warning.partition(":")[0] for warning in said] == ["taken_from_file"]


def test_a_multiphoton_file_that_states_only_its_dye_is_asked_for_its_laser(gateway):
    stated = 'AcquisitionMode="MultiPhotonMicroscopy" ExcitationWavelength="488"'
    reply = submitted(gateway, picture(gateway, stated), OPTICS)
    assert "states excitation_nm" in refusal(reply, 422, "optics_needed")


def test_sted_is_not_taken_for_a_confocal_unless_the_request_says_so(gateway):
    file = gateway.upload(lif('IsSTEDActive="1"'))
    assert "STED" in refusal(submitted(gateway, file, OPTICS), 422, "optics_not_modelled")
    _, said = planned(gateway, file, OPTICS | {"optics": {"microscope": "confocal"}})
    assert "immersion_index 1.46, emission_nm 520, excitation_nm 488" in said[0]


@pytest.mark.parametrize(("diameter", "units"), [(20, 0.49), (100, 1), (400, 2.46)])
def test_a_pinhole_s_physical_size_bounds_what_is_assumed(gateway, diameter, units):
    """Through the objective alone, an Airy unit is 1.22 · 0.5 µm / 0.3 · 20 = 40.7 µm."""
    file = picture(gateway, f'PinholeSize="{diameter}" EmissionWavelength="500"')
    plan, said = planned(gateway, file, OPTICS)
    assert plan.request.operator.optics.pinhole_au == units
    assert any(f"optics_assumed: The file states a pinhole of {diameter} µm" in one for one in said)

"""What a microscope's file says of its optics."""

import numpy as np
import tifffile

from istadeblur.files.picture import Optics
from istadeblur.files.read import read_picture

XML = """<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">
<Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="0.3" Immersion="Air"/>
<Objective ID="Objective:1" LensNA="1.2" Immersion="Water"/></Instrument>
<Image ID="Image:0"><ObjectiveSettings ID="Objective:1"/>
<Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="uint16" SizeX="7" SizeY="5" SizeC="2"
SizeZ="1" SizeT="1"><Channel ID="Channel:0:0" AcquisitionMode="BrightField"/>
<Channel ID="Channel:0:1" AcquisitionMode="SpinningDiskConfocal" EmissionWavelength="520"/>
<TiffData/></Pixels></Image></OME>"""


def test_an_ome_file_names_the_objective_that_was_used(tmp_path):
    path = tmp_path / "in.ome.tif"
    tifffile.imwrite(path, np.ones((2, 5, 7), "u2"), description=XML, metadata=None)
    assert read_picture(path).optics == Optics("confocal", 1.2, 1.333, (None, 520))

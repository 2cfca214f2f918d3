"""Write the files of this folder with VTK's own writers. Needs `pip install vtk`, which the tests do not.

Two cubes side by side. At the time t, u = t (x, 2y, 3z) at the nodes, and the cells have the stress
t (1, 2, 3, 4, 5, 6) and ten times that, in VTK's order xx, yy, zz, xy, yz, xz.
"""

import numpy as np
from vtkmodules import vtkIOLegacy, vtkIOXML
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.util.vtkAlgorithm import VTKPythonAlgorithmBase
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import vtkUnstructuredGrid
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline
from vtkmodules.vtkIOExodus import vtkExodusIIWriter

POINTS = np.array([[x, y, z] for x in range(3) for y, z in ((0, 0), (1, 0), (1, 1), (0, 1))], dtype=float)


def grid(time):
    cubes, points = vtkUnstructuredGrid(), vtkPoints()
    points.SetData(numpy_to_vtk(POINTS, deep=True))
    cubes.SetPoints(points)
    for first in (0, 4):
        cubes.InsertNextCell(12, 8, range(first, first + 8))
    for data, name, values in (
        (cubes.GetPointData(), "u", POINTS * [1, 2, 3]),
        (cubes.GetCellData(), "stress", np.outer([1.0, 10], range(1, 7))),
    ):
        array = numpy_to_vtk(time * values, deep=True)
        array.SetName(name)
        data.AddArray(array)
    return cubes


class Series(VTKPythonAlgorithmBase):
    def __init__(self):
        super().__init__(nInputPorts=0, outputType="vtkUnstructuredGrid")

    def RequestInformation(self, request, inputs, outputs):
        outputs.GetInformationObject(0).Set(Pipeline.TIME_STEPS(), [0.0, 1.0], 2)
        outputs.GetInformationObject(0).Set(Pipeline.TIME_RANGE(), [0.0, 1.0], 2)
        return 1

    def RequestData(self, request, inputs, outputs):
        time = outputs.GetInformationObject(0).Get(Pipeline.UPDATE_TIME_STEP())
        vtkUnstructuredGrid.GetData(outputs).ShallowCopy(grid(time))
        return 1


for name, settings in {
    "raw.vtu": {"encode_appended_data": 0, "compressor": None},
    "zlib.vtu": {"header_type": 64},
    "big_endian.vtu": {"data_mode": 1, "byte_order": 0},
}.items():
    vtkIOXML.vtkXMLUnstructuredGridWriter(file_name=name, input_data=grid(1), **settings).Write()
for name, kind in (("text.vtk", 1), ("binary.vtk", 2)):
    vtkIOLegacy.vtkUnstructuredGridWriter(file_name=name, input_data=grid(1), file_type=kind).Write()
series, writer = Series(), vtkExodusIIWriter(file_name="series.exo", write_all_time_steps=1, store_doubles=1)
writer.SetInputConnection(series.GetOutputPort())
writer.Write()

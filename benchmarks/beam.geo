// The beam with a slanted notch, refined beforehand where its crack will go.
Include "../meshes/beam.geo";
Field[1] = Box;
Field[1].XMin = -2.3; Field[1].XMax = 2.3;
Field[1].YMin = 2; Field[1].YMax = 7;
Field[1].ZMin = -3; Field[1].ZMax = 3;
Field[1].VIn = 0.22; Field[1].VOut = 1.5; Field[1].Thickness = 2;
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;

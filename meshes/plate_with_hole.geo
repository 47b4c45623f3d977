// The notched plate with a hole of Ambati, Gerasimov and De Lorenzis (2015), in mm.
SetFactory("OpenCASCADE");
fine = 0.22;
coarse = 3;

Rectangle(1) = {0, 0, 0, 65, 120};
Rectangle(2) = {0, 64.75, 0, 10, 0.5};
Disk(3) = {36.5, 51, 0, 10};
Disk(4) = {20, 20, 0, 5};
Disk(5) = {20, 100, 0, 5};
BooleanDifference(6) = { Surface{1}; Delete; }{ Surface{2:5}; Delete; };

Physical Surface("mortar") = {6};
Physical Curve("lower_pin") = Curve In BoundingBox{14, 14, -1, 26, 26, 1};
Physical Curve("upper_pin") = Curve In BoundingBox{14, 94, -1, 26, 106, 1};

// One box from the notch to the hole, and one from the hole to the far edge.
x0[] = {9, 44};
x1[] = {38, 65};
y0[] = {55, 47.5};
y1[] = {67, 55.5};
For i In {1:2}
  Field[i] = Box;
  Field[i].XMin = x0[i - 1];
  Field[i].XMax = x1[i - 1];
  Field[i].YMin = y0[i - 1];
  Field[i].YMax = y1[i - 1];
  Field[i].ZMin = -1;
  Field[i].ZMax = 1;
  Field[i].VIn = fine;
  Field[i].VOut = coarse;
  Field[i].Thickness = 9;
EndFor
Field[3] = Min;
Field[3].FieldsList = {1, 2};
Background Field = 3;
Mesh.MeshSizeFromCurvature = 24;
Mesh.MeshSizeExtendFromBoundary = 0;

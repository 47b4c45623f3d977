// Winkler's concrete L-panel, in mm. The inner corner is at (250, 250).
fine = 2.5;
coarse = 20;

Point(1) = {0, 0, 0};
Point(2) = {250, 0, 0};
Point(3) = {250, 250, 0};
Point(4) = {470, 250, 0};
Point(5) = {500, 250, 0};
Point(6) = {500, 500, 0};
Point(7) = {0, 500, 0};
For i In {1:7}
  Line(i) = {i, i % 7 + 1};
EndFor
Curve Loop(1) = {1:7};
Plane Surface(1) = {1};

Physical Surface("concrete") = {1};
Physical Curve("base") = {1};
Physical Point("load") = {4};

// The band is wide enough for a crack that runs level, and for one that rises 100 mm.
Field[1] = Box;
Field[1].XMin = 0;
Field[1].XMax = 275;
Field[1].YMin = 225;
Field[1].YMax = 355;
Field[1].ZMin = -1;
Field[1].ZMax = 1;
Field[1].VIn = fine;
Field[1].VOut = coarse;
Field[1].Thickness = 60;
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;

// The compact-tension specimen of ASTM E399 with W = 50 mm. The load line is x = 0.
SetFactory("OpenCASCADE");
Rectangle(1) = {-12.5, -30, 0, 62.5, 60};
Disk(2) = {0, 13.75, 0, 6.25};
Disk(3) = {0, -13.75, 0, 6.25};
// The starter notch is 2 mm wide, and has its point at x = 20.
Point(101) = {-13, -1, 0}; Point(102) = {18, -1, 0}; Point(103) = {20, 0, 0};
Point(104) = {18, 1, 0};   Point(105) = {-13, 1, 0};
For i In {101:105}
  Line(i) = {i, 101 + (i - 100) % 5};
EndFor
Curve Loop(101) = {101:105};
Plane Surface(4) = {101};
BooleanDifference(5) = { Surface{1}; Delete; }{ Surface{2, 3, 4}; Delete; };
Physical Surface("specimen") = Surface{:};
Physical Curve("upper_pin") = Curve In BoundingBox{-7, 7, -1, 7, 21, 1};
Physical Curve("lower_pin") = Curve In BoundingBox{-7, -21, -1, 7, -7, 1};
Mesh.MeshSizeMax = 5;

// A disc of radius 25 mm with flats at top and bottom, each 30° wide.
SetFactory("OpenCASCADE");
half_height = 25 * Cos(Pi / 12);
Disk(1) = {0, 0, 0, 25};
Rectangle(2) = {-26, -half_height, 0, 52, 2 * half_height};
BooleanIntersection(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
Physical Surface("rock") = {3};
Physical Curve("top") = Curve In BoundingBox{-7, 24, -1, 7, 25, 1};
Physical Curve("bottom") = Curve In BoundingBox{-7, -25, -1, 7, -24, 1};
Mesh.MeshSizeMax = 5;

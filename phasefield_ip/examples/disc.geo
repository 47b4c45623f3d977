// A disc of radius 25 mm. The bearing strips at top and bottom each cover 20° of its rim.
R = 25;
degrees[] = {0, 80, 100, 180, 260, 280};
Point(10) = {0, 0, 0};
For i In {0:5}
  Point(i + 1) = {R * Cos(degrees[i] * Pi / 180), R * Sin(degrees[i] * Pi / 180), 0};
EndFor
For i In {1:6}
  Circle(i) = {i, 10, i % 6 + 1};
EndFor
Curve Loop(1) = {1:6};
Plane Surface(1) = {1};
Point{10} In Surface{1};
Physical Surface("rock") = {1};
Physical Curve("top") = {2};
Physical Curve("bottom") = {5};
Mesh.MeshSizeMax = 4;

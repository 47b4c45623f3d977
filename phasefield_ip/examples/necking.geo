// Half the section of a round tensile specimen, 10 mm across between shoulders. The axis is x = 0.
Point(1) = {0, -35, 0};   Point(2) = {8, -35, 0};   Point(3) = {8, -30, 0};
Point(4) = {5, -24, 0};   Point(5) = {5, 24, 0};    Point(6) = {8, 30, 0};
Point(7) = {8, 35, 0};    Point(8) = {0, 35, 0};
Point(9) = {12.5, -24, 0};  Point(10) = {12.5, 24, 0};
Line(1) = {1, 2};  Line(2) = {2, 3};  Circle(3) = {3, 9, 4};  Line(4) = {4, 5};
Circle(5) = {5, 10, 6};  Line(6) = {6, 7};  Line(7) = {7, 8};  Line(8) = {8, 1};
Curve Loop(1) = {1:8};
Plane Surface(1) = {1};
Physical Surface("bar") = {1};
Mesh.MeshSizeMax = 2;

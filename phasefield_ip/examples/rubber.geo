// A strip, far wider than it is high, so that its middle is in pure shear.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 80, 10};
Physical Surface("sheet") = {1};
Mesh.MeshSizeMax = 2;

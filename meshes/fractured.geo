// The unit square with fractures as lines of the mesh: one right across, and three that branch off.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1};
x() = {0, 1, 0.15, 0.45, 0.55, 0.85, 0.25, 0.9};
y() = {0.5, 0.5, 0.15, 0.85, 0.9, 0.1, 0.2, 0.35};
For n In {0 : 3}
  Point(11 + 2 * n) = {x(2 * n), y(2 * n), 0};
  Point(12 + 2 * n) = {x(2 * n + 1), y(2 * n + 1), 0};
  Line(11 + n) = {11 + 2 * n, 12 + 2 * n};
EndFor
BooleanFragments{Surface{1}; Delete;}{Curve{11 : 14}; Delete;}

e = 1e-6;
across() = Curve In BoundingBox{-e, 0.5 - e, -e, 1 + e, 0.5 + e, e};
branches() = Curve In BoundingBox{e, e, -e, 1 - e, 1 - e, e};
branches() -= across();
Physical Surface("matrix", 1) = Surface{:};
Physical Curve("left", 11) = Curve In BoundingBox{-e, -e, -e, e, 1 + e, e};
Physical Curve("right", 12) = Curve In BoundingBox{1 - e, -e, -e, 1 + e, 1 + e, e};
Physical Curve("fracture_main", 21) = across();
Physical Curve("fracture_branches", 22) = branches();

Mesh.MeshSizeMax = 0.05;
Mesh.MshFileVersion = 4.1;

// A channel of 2 by 1 with five round grains in it.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 2, 1};
Disk(2) = {0.45, 0.28, 0, 0.16};
Disk(3) = {0.5, 0.74, 0, 0.14};
Disk(4) = {1.0, 0.5, 0, 0.22};
Disk(5) = {1.5, 0.24, 0, 0.13};
Disk(6) = {1.55, 0.7, 0, 0.17};
BooleanDifference(7) = {Surface{1}; Delete;}{Surface{2 : 6}; Delete;};

e = 1e-6;
Physical Surface("pore", 1) = {7};
Physical Curve("inlet", 11) = Curve In BoundingBox{-e, -e, -e, e, 1 + e, e};
Physical Curve("outlet", 12) = Curve In BoundingBox{2 - e, -e, -e, 2 + e, 1 + e, e};
Physical Curve("walls", 13) = Curve In BoundingBox{-e, -e, -e, 2 + e, e, e};
Physical Curve("walls", 13) += Curve In BoundingBox{-e, 1 - e, -e, 2 + e, 1 + e, e};
Physical Curve("grains", 14) = Curve In BoundingBox{0.1, 0.01, -e, 1.9, 0.99, e};

Mesh.MeshSizeMax = 0.06;
Mesh.MshFileVersion = 2.2;

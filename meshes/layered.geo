// Three horizontal layers, 0.4, 0.1 and 0.5 thick, in a box of 2 by 1.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0.0, 0, 2, 0.4};
Rectangle(2) = {0, 0.4, 0, 2, 0.1};
Rectangle(3) = {0, 0.5, 0, 2, 0.5};
Coherence;

e = 1e-6;
Physical Surface("sand", 1) = {1};
Physical Surface("shale", 2) = {2};
Physical Surface("gravel", 3) = {3};
Physical Curve("left", 11) = Curve In BoundingBox{-e, -e, -e, e, 1 + e, e};
Physical Curve("right", 12) = Curve In BoundingBox{2 - e, -e, -e, 2 + e, 1 + e, e};
Physical Curve("bottom", 13) = Curve In BoundingBox{-e, -e, -e, 2 + e, e, e};
Physical Curve("top", 14) = Curve In BoundingBox{-e, 1 - e, -e, 2 + e, 1 + e, e};

Mesh.MeshSizeMax = 0.08;
Mesh.MshFileVersion = 4.1;

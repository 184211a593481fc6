// A unit cube of two layers.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 0.5, 1, 1};
Box(2) = {0.5, 0, 0, 0.5, 1, 1};
Coherence;
MeshSize{:} = 0.24;
e = 1e-3;
Physical Surface("left", 1) = Surface In BoundingBox{-e, -e, -e, e, 2, 2};
Physical Surface("right", 2) = Surface In BoundingBox{1 - e, -e, -e, 2, 2, 2};
Physical Surface("floor", 3) = Surface In BoundingBox{-e, -e, -e, 2, 2, e};
Physical Surface("roof", 4) = Surface In BoundingBox{-e, -e, 1 - e, 2, 2, 2};
Physical Surface("front", 5) = Surface In BoundingBox{-e, -e, -e, 2, e, 2};
Physical Surface("back", 6) = Surface In BoundingBox{-e, 1 - e, -e, 2, 2, 2};
Physical Volume("hard", 1) = {1};
Physical Volume("soft", 2) = {2};

"""Numba kernels for the inner loops. They are cached on disk, and the long ones release the GIL.

All take a pair as `rays`, a float64 array (18, N) with one column per match and one row per coordinate, so that
loops over matches vectorise. Rows 0-2 hold the ray in image 1, rows 3-5 and 6-8 its derivatives by pixel x and y;
rows 9-17 hold the same for image 2. The derivatives turn an error between rays into pixels for any camera model.
`pixels` is (N, 4): x1, y1, x2, y2. An epipolar matrix M satisfies ray2' M ray1 = 0; a homography H, ray2 ~ H ray1.
"""

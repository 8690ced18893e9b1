"""The files of hloc, the Image Matching Challenge and deep-image-matching."""

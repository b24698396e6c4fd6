"""From a picture to the container that meets a rate, a PSNR or a bound on the error."""

% Deblurs a made-up picture. Set BPINN_URL and BPINN_API_KEY first, with setenv.

[x, y] = meshgrid(1:64, 1:48);
truth = double(hypot(x - 22, y - 20) < 11) + 0.5 * (abs(x - 48) < 6 & abs(y - 30) < 10);
[u, v] = meshgrid(-5:5);
psf = exp(-(u + v) .^ 2 / 16 - (u - v) .^ 2 / 6);
psf = psf / sum(psf(:));
blurred = conv2(truth, psf, 'same') + 0.01 * randn(size(truth));

request = struct('measurement', blurred, 'operator', struct('kind', 'convolution', 'psf', psf));
[result, job] = bpinn_invert(request);

rms_error = @(picture) sqrt(mean((picture(:) - truth(:)) .^ 2));
fprintf('Noise level: %.4f\n', job.summary.noise_std);
fprintf('RMS error: %.4f\n', rms_error(result.mean));
fprintf('RMS error of the measurement: %.4f\n', rms_error(blurred));
fprintf('At the centre of the disc: %.3f +/- %.3f\n', result.mean(20, 22), result.std(20, 22));

function [result, job] = bpinn_invert(request, url, key)
%BPINN_INVERT Estimate what was measured, with its uncertainty.
%   [RESULT, JOB] = BPINN_INVERT(REQUEST) sends a struct with the fields of POST /v1/inversions.
%   The arrays in it are uploaded. RESULT has mean, std, lower, upper and residual, and JOB has
%   summary and warnings. URL and KEY default to the variables BPINN_URL and BPINN_API_KEY.
%
%       request.measurement = blurred;
%       request.operator = struct('kind', 'convolution', 'psf', psf);
%       result = bpinn_invert(request);
%
%   Written for MATLAB R2018a or later, and for Octave 7 or later with curl.

if nargin < 2, url = getenv('BPINN_URL'); end
if nargin < 3, key = getenv('BPINN_API_KEY'); end
if isempty(url), url = 'http://127.0.0.1:8000'; end
service = struct('url', regexprep(char(url), '/$', ''), 'key', char(key), 'folder', tempname());
mkdir(service.folder);
tidy = onCleanup(@() remove_folder(service.folder));

body = fullfile(service.folder, 'request.json');
write_bytes(body, unicode2native(jsonencode(with_uploads(service, request)), 'UTF-8'));
job = decode(call(service, '/v1/inversions', body));
while ~job.done
    % Short waits stay within MATLAB's timeouts, and let Ctrl-C through.
    job = decode(call(service, ['/v1/jobs/' job.id '?wait=3'], ''));
end
if ~strcmp(job.status, 'succeeded')
    error(['bpinn:' job.status], 'The job is %s. %s', job.status, job.error);
end
warn(job.warnings);

bundle = fullfile(service.folder, 'results.mat');
write_bytes(bundle, call(service, ['/v1/jobs/' job.id '/results.mat'], ''));
result = load(bundle);
end

function fields = with_uploads(service, fields)
for name = fieldnames(fields)'
    value = fields.(name{1});
    is_array = (isnumeric(value) || islogical(value)) && ~isscalar(value);
    if isstruct(value)
        fields.(name{1}) = with_uploads(service, value);
    elseif is_array && ~any(strcmp(name{1}, {'center', 'shape'}))
        file = fullfile(service.folder, 'upload.mat');
        save(file, 'value', '-v7');
        uploaded = decode(call(service, ['/v1/files?name=' name{1}], file));
        warn(uploaded.warnings);
        fields.(name{1}) = uploaded.id;
    elseif isfloat(value) && isscalar(value) && value ~= 0 && strcmp(jsonencode(value), '0')
        % Octave writes what lies below 1e-16 as 0.
        error('bpinn:too_small', '%s: %g is too small to send. Change its unit.', name{1}, value);
    end
end
end

function reply = call(service, route, file)
% Posts the file, or with no file gets the route. The reply is in bytes.
if exist('OCTAVE_VERSION', 'builtin')
    [status, reply] = send_by_curl(service, route, file);
else
    [status, reply] = send_by_matlab(service, route, file);
end
if status >= 300
    try
        problem = decode(reply);
    catch
        problem = struct('code', 'unreachable', 'detail', sprintf('HTTP status %d.', status));
    end
    error(['bpinn:' problem.code], '%s', problem.detail);
end
end

function [status, reply] = send_by_matlab(service, route, file)
% webwrite would drop the text of a refusal.
header = matlab.net.http.HeaderField('X-API-Key', service.key);
if isempty(file)
    message = matlab.net.http.RequestMessage('GET', header);
else
    message = matlab.net.http.RequestMessage('POST', header, matlab.net.http.io.FileProvider(file));
end
options = matlab.net.http.HTTPOptions('ConvertResponse', false, 'ConnectTimeout', 600);
response = message.send([service.url route], options);
status = double(response.StatusCode);
reply = response.Body.Data;
if ~isa(reply, 'uint8')
    reply = unicode2native(char(reply), 'UTF-8');
end
end

function [status, reply] = send_by_curl(service, route, file)
% The options go in a file, so that neither the address nor the key meets a shell.
output = fullfile(service.folder, 'reply');
options = {'url', [service.url route], 'header', ['X-API-Key: ' service.key], ...
           'output', output, 'write-out', '%{http_code}'};
if ~isempty(file)
    options = [options, {'data-binary', ['@' file]}];
end
options = strrep(strrep(options, '\', '\\'), '"', '\"');
config = fullfile(service.folder, 'curl.txt');
write_bytes(config, uint8(sprintf('%s = "%s"\n', options{:})));
[failed, printed] = system(['curl --silent --config "' config '"']);
if failed
    error('bpinn:unreachable', 'No service answers at %s (curl gave %d).', service.url, failed);
end
status = str2double(printed);
stream = fopen(output, 'r');
reply = fread(stream, Inf, '*uint8');
fclose(stream);
end

function document = decode(bytes)
document = jsondecode(native2unicode(bytes(:)', 'UTF-8'));
end

function warn(warnings)
for index = 1:numel(warnings)
    warning(['bpinn:' warnings(index).code], '%s', warnings(index).message);
end
end

function write_bytes(file, bytes)
stream = fopen(file, 'w');
fwrite(stream, bytes, 'uint8');
fclose(stream);
end

function remove_folder(folder)
delete(fullfile(folder, '*'));
rmdir(folder);
end

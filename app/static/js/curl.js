// An inversion as a command for a POSIX shell.

const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

/** The measurement's file is a part of its own, so that the next one can take its place. */
export function curlCommand(request) {
  const file = request.measurement.file;
  const json = JSON.stringify(request, (key, value) =>
    key === "file" && value === file ? "@measurement" : value,
  );
  return [
    `curl -H "X-API-Key: $BPINN_API_KEY" ${quoted(`${location.origin}/v1/inversions?wait=60`)}`,
    ...(file ? [`-F measurement=${file}`] : []),
    `--form-string ${quoted(`request=${json}`)}`,
  ].join(" \\\n  ");
}

#!/usr/bin/env bash
# Deblurs a picture with curl, and writes mean.tif and std.tif into the current folder.
#
#     BPINN_URL=http://127.0.0.1:8000 BPINN_API_KEY=... examples/deblur.sh PICTURE PSF
set -euo pipefail
picture=${1:?Give the picture, then its PSF} psf=${2:?Give the picture, then its PSF}
url=${BPINN_URL:?} key=${BPINN_API_KEY:?}

# A refusal is a JSON document whose "detail" says what to change.
api() {
    local reply
    reply=$(curl --silent --show-error --fail-with-body -H "X-API-Key: $key" "$@") ||
        { echo "$reply" >&2; return 1; }
    echo "$reply"
}

# Without the inner quotes, curl would split a file's name at ; and ,
job=$(api -F "measurement=@\"$picture\"" -F "psf=@\"$psf\"" "$url/v1/inversions")
[[ $job =~ \"id\":\"([0-9a-f]+)\" ]]
id=${BASH_REMATCH[1]}

until [[ $job == *'"done":true'* ]]; do
    job=$(api "$url/v1/jobs/$id?wait=30")
done
echo "$job"
[[ $job == *'"status":"succeeded"'* ]] || exit 1

for array in mean std; do
    api --output "$array.tif" "$url/v1/jobs/$id/results/$array.tif" >/dev/null
done

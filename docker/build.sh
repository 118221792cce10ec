#!/usr/bin/env bash
# Build the image, and solve the cylinder in it on one rank and on two, into ./cylinder-results.
#   ENGINE    docker, podman or buildah; default: the first that works
#   IMAGE     the image's name; default: hybrid-stokes
#   BASE      the base image; default: the Dockerfile's
#   PIP_CERT  a CA bundle for pip, behind a proxy; it is not kept in the image
set -euo pipefail

die() { printf 'build.sh: %s\n' "$*" >&2; exit 2; }

find_engine() {
    local engine
    for engine in docker podman buildah; do
        if "$engine" info >/dev/null 2>&1; then
            echo "$engine"
            return
        fi
    done
    die "found no working Docker, Podman or Buildah. Install or start one, or use ./run."
}

root=$(CDPATH='' cd -- "$(dirname -- "${BASH_SOURCE[0]}")/.." && pwd)
engine=${ENGINE:-$(find_engine)}
image=${IMAGE:-hybrid-stokes}
[[ $engine =~ ^(docker|podman|buildah)$ ]] || die "ENGINE must be docker, podman or buildah."

options=(--tag "$image")
[[ -z ${BASE:-} ]] || options+=(--build-arg "BASE=$BASE")
[[ -z ${PIP_CERT:-} ]] || options+=(--secret "id=ca,src=$PIP_CERT")
[[ $(id -u) == 0 ]] || options+=(--build-arg "USER_ID=$(id -u)" --build-arg "GROUP_ID=$(id -g)")
DOCKER_BUILDKIT=1 "$engine" build "${options[@]}" "$root"

# Under Podman, Buildah and rootless Docker, the container's root is the calling user.
user=0:0
if [[ $engine == docker && $(docker info --format '{{.SecurityOptions}}') != *rootless* ]]; then
    user=$(id -u):$(id -g)
fi
mkdir -p cylinder-results
options=(--user "$user" --volume "$PWD/cylinder-results:/data:z")
if [[ $engine == buildah ]]; then
    container=$(buildah from --pull-never "$image")
    trap 'buildah rm "$container" >/dev/null' EXIT
    # Buildah does not use an image's entry point by itself.
    inside=(buildah run "${options[@]}" "$container" -- sh /opt/hybrid-stokes/docker/entrypoint.sh)
else
    inside=("$engine" run --rm "${options[@]}" "$image")
fi

solve=(solve /opt/hybrid-stokes/demos/cylinder/case.toml --output /data)
"${inside[@]}" "${solve[@]}"
"${inside[@]}" mpirun -n 2 hybrid-stokes "${solve[@]}"
echo "The image is $image, and the results are in $PWD/cylinder-results."

#!/bin/sh
# Print the path of a working Python of one of the given versions, such as: find_python.sh 3.11 3.13
for version in "$@"; do
  for python in "python$version" python3 python \
    "${PYENV_ROOT:-$HOME/.pyenv}"/versions/"$version".*/bin/python \
    "$HOME"/.local/share/uv/python/cpython-"$version".*/bin/python; do
    "$python" -c "import ensurepip, sys; assert sys.version.startswith('$version.'); print(sys.executable)" \
      2>/dev/null && exit 0
  done
done
echo "Found no Python with venv of one of these versions: $*." >&2
echo "Blender's bpy module needs Python 3.11 (bpy 4.2 to 5.0) or 3.13 (bpy 5.1 and later)." >&2
echo "Install one, or name it: make PYTHON=/path/to/python" >&2
exit 1

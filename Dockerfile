# See docs/installing.md for how to run a case, mpirun or JupyterLab in this image.
# `make image` executes this file with no Docker engine: see docker/without_engine.py.
FROM debian:trixie-slim

# DOLFINx compiles its forms with gcc, OSMesa renders with no display, and gmsh links to the rest.
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates gcc libc6-dev python3-dev python3-venv libosmesa6 \
        libglu1-mesa libgl1 libxrender1 libxcursor1 libxft2 libxinerama1 libgomp1 \
    && apt-get clean \
    && rm -rf /var/lib/apt/lists/*

ENV PATH=/opt/venv/bin:$PATH LANG=C.UTF-8
COPY docker/requirements.txt /opt/phasefield-ip/
RUN /usr/bin/python3 -m venv /opt/venv \
    && pip install --no-cache-dir -r /opt/phasefield-ip/requirements.txt

COPY . /tmp/source/
RUN pip install --no-cache-dir --no-deps /tmp/source \
    && pip check \
    && bash /tmp/source/scripts/link_mpi.sh /opt/venv \
    && cp -r /tmp/source/demos /tmp/source/meshes /tmp/source/scripts /opt/phasefield-ip \
    && chmod -R a+rX /opt/phasefield-ip /opt/venv/lib/python3*/site-packages/phasefield_ip* \
    && rm -rf /tmp/source

# Any --user can write here, which the form cache and Jupyter need.
RUN install -d -m 1777 /home/user /data
ENV HOME=/home/user SHELL=/bin/bash
USER 1000:1000
WORKDIR /data
EXPOSE 8888
# Docker forwards a published port to the container's own address, and not to its loopback.
CMD ["jupyter", "lab", "--ip=0.0.0.0", "--no-browser"]

# See docs/installing.md for how to run a case, mpirun or JupyterLab in this image.
FROM dolfinx/dolfinx:v0.11.0

# OSMesa lets pyvista render with no display.
RUN apt-get update \
    && apt-get install -y --no-install-recommends libosmesa6 \
    && rm -rf /var/lib/apt/lists/*

COPY docker/requirements.txt /opt/phasefield-ip/requirements.txt
RUN python3 -m pip install --no-cache-dir -r /opt/phasefield-ip/requirements.txt

COPY . /opt/phasefield-ip
RUN python3 -m pip install --no-cache-dir --no-deps /opt/phasefield-ip

# Any --user can write here, which the form cache and Jupyter need.
RUN mkdir -m 1777 /home/user /data
ENV HOME=/home/user XDG_CACHE_HOME=/home/user/.cache OMP_NUM_THREADS=1
USER 1000:1000
WORKDIR /data
EXPOSE 8888
CMD ["jupyter", "lab", "--ip=0.0.0.0", "--no-browser"]

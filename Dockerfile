FROM python:3.13-slim

COPY . /src
RUN pip install --no-cache-dir -c /src/constraints.txt /src \
    && useradd --create-home --uid 1000 softplant \
    && install -d -o softplant -g softplant /state

USER softplant
WORKDIR /home/softplant
# The package's own folder is read-only for this user, so compiled kernels are kept with the state.
ENV NUMBA_CACHE_DIR=/state/kernels PYTHONUNBUFFERED=1
VOLUME /state
EXPOSE 4840 8000
CMD ["softplant", "up", "--host", "0.0.0.0", "--state-dir", "/state"]

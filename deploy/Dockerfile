# From the project's root: docker build --file deploy/Dockerfile --tag guidewatch:0.1.0 .
# This stage has a compiler, as faust-streaming has no wheel for Linux on ARM.
FROM python:3.11-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY spec_compiler spec_compiler
COPY worker worker
COPY examples examples
RUN python -m venv /opt/guidewatch \
 && /opt/guidewatch/bin/pip install --no-cache-dir --constraint constraints.txt '.[cds,registry]'

FROM python:3.11-slim-bookworm
COPY --from=build /opt/guidewatch /opt/guidewatch
COPY examples /examples
# Metrics and health are open on this address. Cases are served only with GUIDEWATCH_HTTP_TOKEN.
ENV PATH=/opt/guidewatch/bin:$PATH GUIDEWATCH_HOST=0.0.0.0
USER 10001:10001
EXPOSE 6066
ENTRYPOINT ["guidewatch"]
CMD ["--help"]

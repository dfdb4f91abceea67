# Caddy with dway, and the dway command. See docs/install.md.
FROM --platform=$BUILDPLATFORM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETOS
ARG TARGETARCH
ARG VERSION=devel
# With 1, Caddy also has `dynamic endpointslices`.
ARG WITH_KUBERNETES=0
RUN --mount=type=cache,target=/root/.cache/go-build \
    GOOS=$TARGETOS GOARCH=$TARGETARCH scripts/build /out "$VERSION"

FROM alpine:3.22
RUN apk add --no-cache ca-certificates mailcap \
    && adduser -D -H -u 10001 caddy \
    && mkdir /data /config \
    && chown caddy:caddy /data /config
COPY --from=build /out/ /usr/bin/
COPY LICENSE /usr/share/licenses/dway/
# The same paths as in Caddy's own image.
ENV XDG_DATA_HOME=/data XDG_CONFIG_HOME=/config
USER 10001
EXPOSE 80 443 443/udp
CMD ["caddy", "run", "--config", "/etc/caddy/Caddyfile"]

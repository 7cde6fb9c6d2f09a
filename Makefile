# Building, testing and the demo need only Go and make.

GO ?= go
PREFIX ?= /usr
SYSCONFDIR ?= $(if $(filter /usr /usr/local,$(PREFIX)),/etc,$(PREFIX)/etc)
DEB_MAINTAINER ?= mse maintainers <root@localhost>
FUZZTIME ?= 10s
IMAGE ?= mse:$(VERSION)
IMAGE_BUILDER ?= $(firstword $(foreach tool,buildah podman docker,$(shell command -v $(tool))))
CA_BUNDLE ?= $(firstword $(wildcard /etc/ssl/certs/ca-certificates.crt /etc/pki/tls/certs/ca-bundle.crt /etc/ssl/cert.pem))

VERSION := $(shell sed -n 's/^const release = "\(.*\)"/\1/p' cmd/version.go)
SOURCES := go.mod go.sum main.go $(shell find cmd internal pkg -type f ! -name '*_test.go')

export CGO_ENABLED = 0

.PHONY: build test fuzz demo soak compare generate install deb image clean

build: mse

mse: $(SOURCES)
	$(GO) build -trimpath -o $@ .

# RACE=1 adds the race detector, also to the server that the scripts start. It needs a C compiler.
test:
	$(if $(RACE),CGO_ENABLED=1 $(GO) test -race,$(GO) test) ./...

# Runs each fuzz target for FUZZTIME. FUZZ=REGEXP selects targets by name.
fuzz:
	GO='$(GO)' .ci/fuzz '$(FUZZTIME)' '$(value FUZZ)'

demo: mse
	$(GO) run -trimpath ./internal/demo ./mse

soak:
	MSE_SOAK_CUTS=100000 $(GO) test ./pkg/engine -run TestSimulation -timeout 0

# Measures mse beside each installed peer. COMPARE=-help lists the choices.
compare: mse
	$(GO) run -trimpath ./internal/compare $(COMPARE)

# Writes man/ and completions/.
generate:
	$(GO) run ./internal/generate

install: mse
	DESTDIR='$(DESTDIR)' PREFIX='$(PREFIX)' SYSCONFDIR='$(SYSCONFDIR)' packaging/install ./mse

deb: mse
	VERSION='$(VERSION)' MAINTAINER='$(DEB_MAINTAINER)' packaging/debian/build ./mse dist

# Podman and buildah keep the health check only in Docker's format.
image:
	@test -n '$(IMAGE_BUILDER)' || { echo 'make image needs buildah, podman or docker' >&2; exit 1; }
	@test -n '$(CA_BUNDLE)' || { echo 'name a file of CA certificates with CA_BUNDLE=FILE' >&2; exit 1; }
	rm -rf dist/image
	install -d -m 755 dist/image/data
	install -m 644 '$(CA_BUNDLE)' dist/image/ca-certificates.crt
	umask 022 && GOOS=linux $(GO) build -trimpath -o dist/image/mse .
	BUILDAH_FORMAT=docker $(IMAGE_BUILDER) build -f packaging/Containerfile -t '$(IMAGE)' dist/image

clean:
	rm -rf mse dist

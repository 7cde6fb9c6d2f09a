# Building, testing and the demo need only Go and make.

GO ?= go
PREFIX ?= /usr
SYSCONFDIR ?= $(if $(filter /usr /usr/local,$(PREFIX)),/etc,$(PREFIX)/etc)
DEB_MAINTAINER ?= mse maintainers <root@localhost>
FUZZTIME ?= 10s

VERSION := $(shell sed -n 's/^const release = "\(.*\)"/\1/p' cmd/version.go)
SOURCES := go.mod go.sum main.go $(shell find cmd internal pkg -type f ! -name '*_test.go')

export CGO_ENABLED = 0

.PHONY: build test fuzz demo soak compare generate install deb clean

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

clean:
	rm -rf mse dist

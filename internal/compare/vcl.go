//go:build linux

package main

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
)

const vclName = "default.vcl"

// A backend's attribute starts with a dot that follows no name, unlike the end of req.http.host.
var (
	backendHost = regexp.MustCompile(`([^\w-])\.(?:host|path)\s*=[^;]*;`)
	backendPort = regexp.MustCompile(`([^\w-])\.port\s*=[^;]*;`)
	includeLine = regexp.MustCompile(`(?m)^[^#\n]*\binclude\s*(?:[+-]glob\s*)?\{?"`)
)

// pointAtOrigin returns VCL in which every backend has the origin's address.
func pointAtOrigin(source, origin string) (string, error) {
	host, port, err := net.SplitHostPort(origin)

	switch {
	case err != nil:
		return "", err
	case includeLine.MatchString(source):
		return "", errors.New("the VCL file includes another, whose backends cannot be replaced; join them into one file")
	case !backendHost.MatchString(source):
		return "", errors.New("the VCL file declares no backend with a .host")
	}

	source = backendPort.ReplaceAllString(source, "$1")

	return backendHost.ReplaceAllString(source, fmt.Sprintf(`$1.host = %q; .port = %q;`, host, port)), nil
}

// writeVCL copies the VCL file into the trial's folder.
func (t *trial) writeVCL() error {
	source, err := os.ReadFile(t.vclFile)
	if err != nil {
		return err
	}

	text, err := pointAtOrigin(string(source), t.setup.Origin)
	if err != nil {
		return err
	}

	return os.WriteFile(filepath.Join(t.setup.Folder, vclName), []byte(text), publicFileMode)
}

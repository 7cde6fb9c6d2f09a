package cmd

import (
	"cmp"
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"
)

// release is the version of the source. The Makefile reads it from here.
const release = "0.1.0"

type versionInfo struct {
	Version  string `json:"version"`
	Commit   string `json:"commit,omitempty"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
}

func newVersionCommand(app *application) *cobra.Command {
	return &cobra.Command{
		Use:               "version",
		Short:             "Print the version",
		Long:              "Prints the version of mse, the commit and the Go release that it was built from, and its platform.",
		Example:           "  mse version --json",
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              func(*cobra.Command, []string) error { return runVersion(app) },
	}
}

func runVersion(app *application) error {
	info := currentVersion()
	if app.json {
		return app.printJSON(info)
	}

	_, err := fmt.Fprintf(app.stdout, "mse %s (commit %.12s, %s, %s)\n", info.Version, cmp.Or(info.Commit, "unknown"), info.Go, info.Platform)

	return err
}

func currentVersion() versionInfo {
	info := versionInfo{Version: release, Go: runtime.Version(), Platform: runtime.GOOS + "/" + runtime.GOARCH}

	if build, ok := debug.ReadBuildInfo(); ok {
		for _, setting := range build.Settings {
			if setting.Key == "vcs.revision" {
				info.Commit = setting.Value
			}
		}
	}

	return info
}

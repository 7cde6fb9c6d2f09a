package cmd

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"

	"mse/internal/volume"
	"mse/pkg/conf"
	"mse/pkg/engine/inspect"
	"mse/pkg/proxy"
)

const (
	configVariable    = "MSE_CONFIG"
	defaultConfigFile = "/etc/mse/mse.toml"
)

// namedConfigFile returns the file named by -c or $MSE_CONFIG, or "" if neither is set.
func (app *application) namedConfigFile() string {
	return cmp.Or(app.configFile, os.Getenv(configVariable))
}

// loadConfig reads the configuration that the global flags name, and prints its warnings.
func (app *application) loadConfig() (*conf.Config, error) {
	return app.withWarnings(app.readConfig())
}

// loadOrInitConfig is loadConfig for serve. With --data, it writes the configuration at first use.
func (app *application) loadOrInitConfig(storeSize int64) (*conf.Config, error) {
	switch {
	case app.dataFolder != "" && app.configFile == "":
		if err := app.checkDataFolder(); err != nil {
			return nil, err
		}

		// If the drive is not mounted, an existing cache's folder looks like a new one.
		file := conf.DataFile(app.dataFolder)
		if _, err := os.Stat(file); errors.Is(err, fs.ErrNotExist) {
			if err := volume.CheckFstab(file); err != nil {
				return nil, fmt.Errorf("%s holds no cache, and %w; mount it, or choose another folder", app.dataFolder, err)
			}
		}

		config, err := conf.InitData(app.dataFolder, storeSize)
		if errors.Is(err, conf.ErrDataSize) {
			return nil, usageErrorf("--size: %w", err)
		}

		return app.withWarnings(config, err)
	case app.dataFolder == "" && storeSize != 0:
		return nil, usageErrorf("--size goes with --data")
	}

	return app.loadConfig()
}

// readConfig is loadConfig without printing the warnings.
func (app *application) readConfig() (*conf.Config, error) {
	switch {
	case app.dataFolder != "" && app.configFile != "":
		return nil, usageErrorf("-c and --data each name a configuration; give one")
	case app.dataFolder != "":
		if err := app.checkDataFolder(); err != nil {
			return nil, err
		}

		return conf.LoadData(app.dataFolder)
	case app.configFile != "":
		return readConfigFile(app.configFile)
	case os.Getenv(configVariable) != "":
		path, err := expandPath("$"+configVariable, os.Getenv(configVariable))
		if err != nil {
			return nil, err
		}

		return readConfigFile(path)
	}

	config, err := conf.Load(defaultConfigFile)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w; name a configuration with -c FILE or --data DIR", err)
	}

	return config, err
}

func (app *application) checkDataFolder() error {
	if info, err := os.Stat(app.dataFolder); err == nil && !info.IsDir() {
		return usageErrorf("--data takes a folder, and %s is a file; name a configuration with -c", app.dataFolder)
	}

	return nil
}

// readConfigFile loads a configuration. If the path is a book, a store or a folder, the error says
// what to give instead.
func readConfigFile(path string) (*conf.Config, error) {
	const takePaths = "fsck, dump-book, stat, fingerprint and replay-journal take"

	config, err := conf.Load(path)
	if err == nil {
		return config, nil
	}

	switch kind, name := inspect.Identify(path); {
	case kind == "book":
		return nil, usageErrorf("%s is the book %s, not a configuration; %s its path in place of -c", path, name, takePaths)
	case kind == "store":
		return nil, usageErrorf("%s is the store %s, not a configuration; %s the path of its book in place of -c", path, name, takePaths)
	case !errors.Is(err, syscall.EISDIR):
		return nil, err
	}

	if _, err := os.Stat(conf.DataFile(path)); err != nil {
		return nil, usageErrorf("%s is a folder; name a file with -c, or use --data for a folder that serve --data made", path)
	}

	return nil, usageErrorf("%s is a folder; give --data %s in place of -c", path, shellWord(path))
}

func (app *application) withWarnings(config *conf.Config, err error) (*conf.Config, error) {
	if err != nil {
		return nil, err
	}

	for _, warning := range config.Warnings {
		app.warnf("%s", warning)
	}

	return config, nil
}

// checkPolicy compiles the rules or the VCL, and shows the warnings beyond those that have been shown.
func (app *application) checkPolicy(config *conf.Config, shown int) error {
	err := proxy.Check(config)

	for _, warning := range config.Warnings[shown:] {
		app.warnf("%s", warning)
	}

	return err
}

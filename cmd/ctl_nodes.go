package cmd

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"sync"

	"mse/internal/hint"
	"mse/pkg/admin"
	"mse/pkg/conf"
)

const tokenVariable = "MSE_ADMIN_TOKEN"

// nodes returns a client for each --admin, or else for the configuration's server.
func (ctl *ctlOptions) nodes() ([]*admin.Client, error) {
	if len(ctl.addresses) == 0 {
		node, err := ctl.configuredNode()

		return []*admin.Client{node}, err
	}

	var nodes []*admin.Client

	token := sync.OnceValues(ctl.token)

	for _, address := range ctl.addresses {
		address = strings.TrimPrefix(address, "unix:")
		if rest, isURL := strings.CutPrefix(address, "http://"); isURL {
			address = strings.TrimSuffix(rest, "/")
		}

		switch {
		case address == "" || strings.Contains(address, "://"):
			return nil, usageErrorf("--admin takes a socket's path or host:port, not %q", address)
		case admin.IsSocketPath(address):
			path, err := expandPath("--admin", address)
			if err != nil {
				return nil, err
			}

			nodes = append(nodes, admin.NewClient(path, ""))
		default:
			secret, err := token()
			if err != nil {
				return nil, err
			}

			nodes = append(nodes, admin.NewClient(address, secret))
		}
	}

	return nodes, nil
}

func (ctl *ctlOptions) configuredNode() (*admin.Client, error) {
	config, err := ctl.readConfig()
	if _, invalid := errors.AsType[conf.Problems](err); invalid {
		return nil, fmt.Errorf("%w\nfix the configuration, or name the server with --admin ADDR", err)
	}

	if err != nil {
		return nil, err
	}

	if config.Serve.Admin == "" {
		return nil, fmt.Errorf("%s: %w; set admin in [serve] and restart the server, or give --admin ADDR", config.Path, admin.ErrNoAddress)
	}

	return ctl.nodeAt(config.Serve.Admin)
}

// nodeAt returns a client for the configuration's admin address.
func (ctl *ctlOptions) nodeAt(address string) (*admin.Client, error) {
	if admin.IsSocketPath(address) {
		return admin.NewClient(address, ""), nil
	}

	token, err := ctl.token()

	return admin.NewClient(address, token), err
}

func (ctl *ctlOptions) token() (string, error) {
	if ctl.tokenFile != "" {
		return admin.ReadToken(ctl.tokenFile)
	}

	if token := strings.TrimSpace(os.Getenv(tokenVariable)); token != "" {
		return token, nil
	}

	config, err := ctl.readConfig()

	switch {
	case err == nil && config.Serve.AdminTokenFile != "":
		return admin.ReadToken(config.Serve.AdminTokenFile)
	case err == nil || errors.Is(err, fs.ErrNotExist):
		return "", errors.New("a TCP admin address needs a token; give --token-file FILE or set $" + tokenVariable)
	}

	return "", err
}

// hintsForNode adds --admin to the ctl commands that a node's message suggests, so that they reach that node.
func (ctl *ctlOptions) hintsForNode(address, message string) string {
	return hint.Flags(func(command hint.Command) string {
		switch {
		case command.Verb() != "ctl" || len(ctl.addresses) == 0:
			return ""
		case ctl.tokenFile != "":
			return " --admin " + shellWord(address) + " --token-file " + shellWord(ctl.tokenFile)
		}

		return " --admin " + shellWord(address)
	}).CompleteText(message)
}

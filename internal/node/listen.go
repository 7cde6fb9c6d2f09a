package node

import (
	"slices"

	"mse/internal/sockets"
	"mse/pkg/conf"
)

// openSockets gets the sockets of the configuration. A socket from systemd that the configuration
// does not name serves plain HTTP, and replaces the default address.
func (n *node) openSockets() error {
	settings := n.config.Serve

	if len(n.sockets.Unclaimed(wantsOf(settings))) > 0 && slices.Equal(settings.Listen, conf.Default().Serve.Listen) {
		settings.Listen = nil
	}

	settings.Listen = slices.Concat(settings.Listen, n.sockets.Unclaimed(wantsOf(settings)))
	n.listen = settings.Listen

	return n.sockets.Open(wantsOf(settings))
}

// withListeners returns the configuration with the addresses that openSockets has settled on.
func (n *node) withListeners() *conf.Config {
	config := *n.config
	config.Serve.Listen = n.listen

	return &config
}

func wantsOf(settings conf.Serve) (wants []sockets.Want) {
	for _, address := range slices.Concat(settings.Listen, settings.TLSListen) {
		wants = append(wants, sockets.Want{Address: address, Use: sockets.Clients})
	}

	if settings.Admin != "" {
		wants = append(wants, sockets.Want{Address: settings.Admin, Use: sockets.Admin})
	}

	if settings.Metrics != "" {
		wants = append(wants, sockets.Want{Address: settings.Metrics, Use: sockets.Metrics})
	}

	return wants
}

package node

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"slices"

	"mse/internal/volume"
	"mse/pkg/conf"
	"mse/pkg/engine/provision"
)

// provisionDevices creates the books and stores that are missing. A failure stops only a first
// start. If a book exists already, or its drive is not mounted, the server starts anyway, so that a
// bad device costs only its own objects.
func provisionDevices(ctx context.Context, env conf.Env, instance string, logger *slog.Logger) error {
	usedBefore := slices.ContainsFunc(env.Books, func(book conf.Book) bool {
		_, err := os.Stat(book.Filename)

		return err == nil
	})

	_, err := provision.Configure(ctx, env, provision.Options{Instance: instance})
	if err != nil && (usedBefore || errors.Is(err, volume.ErrAbsent)) && ctx.Err() == nil {
		logger.Warn("provisioning failed, so the devices are used as they are", "reason", err)

		return nil
	}

	return err
}

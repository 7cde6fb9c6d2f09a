package engine

import (
	"cmp"
	"log/slog"

	"mse/internal/volume"
	"mse/pkg/conf"
	"mse/pkg/engine/internal/book"
	"mse/pkg/engine/internal/governor"
	"mse/pkg/engine/internal/store"
)

// ApplyLimits replaces the settings that an engine would cap or raise with the values that it would use on this
// machine. The result is for people to read, and not for Open. ApplyLimits opens no device, so it takes the
// devices' sizes from the configuration, and passes over a block device whose size the system does not tell.
func ApplyLimits(env *conf.Env) {
	machine := budget{available: governor.Available(), logger: slog.New(slog.DiscardHandler)}
	target := machine.resolveTarget(env.MemoryTarget)

	if target < governor.Resolve(env.MemoryTarget, machine.available) {
		env.MemoryTarget = conf.MemoryTarget{Bytes: target}
	}

	env.MemcacheChunkSize = min(env.MemcacheChunkSize, inlineLimitFor(target))

	for index := range env.Books {
		config := &env.Books[index]
		*config = book.Effective(sizeOf(config.Filename, config.Size), *config, unfoldedShare(target, len(env.Books)))

		for index := range config.Stores {
			applyStoreLimits(&config.Stores[index], target)
		}
	}
}

func applyStoreLimits(config *conf.Store, target int64) {
	if size := sizeOf(config.Filename, config.Size); size > 0 {
		config.SegmentSize = segmentSizeFor(target, size, config.SegmentSize)
		*config = store.Effective(size, *config)
	}
}

func sizeOf(path string, configured int64) int64 {
	return cmp.Or(configured, volume.BlockDeviceSize(path))
}

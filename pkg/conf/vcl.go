package conf

import (
	"errors"
	"time"
)

// The lifetimes that Varnish gives by default, and that a VCL program is written for.
const (
	vclDefaultTTL   = 120 * time.Second
	vclDefaultGrace = 10 * time.Second
)

// adoptVCL gives the settings the defaults that go with VCL, and reports the settings that only rules obey.
func (c *Config) adoptVCL(checker *checker) {
	serve := &c.Serve

	if len(c.Rules) > 0 {
		checker.refuse(&serve.VCL, "VCL and [[rules]] cannot both steer the cache; remove one of them")
	}

	for field, preset := range map[*time.Duration]time.Duration{
		&serve.DefaultTTL: vclDefaultTTL, &serve.DefaultGrace: vclDefaultGrace, &serve.DefaultKeep: 0,
	} {
		if !checker.isSet(field) {
			*field = preset
		}
	}

	for _, field := range []any{
		&serve.PurgeAllow, &serve.SetCookie, &serve.ClientCacheControl, &serve.GzipTypes, &serve.Codings,
		&serve.HeuristicMinTTL, &serve.HeuristicMaxTTL, &c.Files,
	} {
		if checker.isSet(field) {
			checker.warn(field, "has no effect with VCL, which decides this itself")
		}
	}
}

// overrideVCL makes a program from the command line steer the cache.
func (c *Config) overrideVCL(path string) error {
	if len(c.Rules) > 0 {
		return errors.New("--vcl cannot be used with the [[rules]] of " + c.Path)
	}

	if c.Serve.VCL == "" {
		found := checker{config: c, origins: c.origins}
		c.adoptVCL(&found)

		for _, warning := range found.warnings.inFileOrder() {
			c.Warnings = append(c.Warnings, warning.Error())
		}
	}

	c.Serve.VCL = path

	return nil
}

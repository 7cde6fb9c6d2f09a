package conf

import "reflect"

// NeedRestart returns the settings that differ in next and that a reload cannot change.
func (c *Config) NeedRestart(next *Config) []string {
	var changed []string

	nextEnv := next.Env
	nextEnv.MemoryTarget = c.Env.MemoryTarget

	if !reflect.DeepEqual(c.Env, nextEnv) {
		changed = append(changed, "env")
	}

	nextKeys := next.Serve.keys()

	for i, key := range c.Serve.keys() {
		if key.atStartOnly && !reflect.DeepEqual(key.value.field(), nextKeys[i].value.field()) {
			changed = append(changed, "serve."+key.name)
		}
	}

	return changed
}

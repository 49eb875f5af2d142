import { IGNORED_KEY, ROUTE_NAME } from './file.js';
import { defaultOf, PROCESS_SETTINGS, ROUTE_SETTINGS, type Table } from './settings.js';

function propertiesOf(table: Table): Record<string, object> {
  const entries = Object.entries(table).map(([key, setting]) => {
    const { schema } = setting.type;
    const fallback = defaultOf(setting);
    const description = fallback === undefined ? setting.help : `${setting.help} (default: ${fallback})`;
    return [
      key,
      { description, ...(setting.repeatable ? { anyOf: [schema, { type: 'array', items: schema }] } : schema) },
    ];
  });
  return Object.fromEntries(entries);
}

/** For editors. It describes the usual spelling; the daemon itself also forgives case and stray spaces. */
export function configSchema(): object {
  const route = { type: ['object', 'null'], additionalProperties: false, properties: propertiesOf(ROUTE_SETTINGS) };
  const routes = {
    type: 'object',
    minProperties: 1,
    propertyNames: { pattern: ROUTE_NAME.source },
    additionalProperties: route,
  };
  return {
    $schema: 'http://json-schema.org/draft-07/schema#',
    title: 'reseq config file',
    type: 'object',
    additionalProperties: false,
    patternProperties: { [IGNORED_KEY.source]: {} },
    properties: { ...propertiesOf(PROCESS_SETTINGS), routes },
  };
}

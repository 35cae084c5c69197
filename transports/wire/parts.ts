export const FRAME_TYPE = 'application/x-sdsp-frame';
export const CONTROL_TYPE = 'application/x-sdsp-control';

/** Headers of a MIME part that belong to the binding, so no frame may have them. */
export const BINDING_HEADERS = /^(content-(type|length|transfer-encoding)|x-(attachment|reset))$/i;

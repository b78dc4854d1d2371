import { DibsError } from '../../base/errors.js';
import { functionsOf, koffi } from '../native-library.js';

// The calls of Windows that Node lacks: who may open a thing, and ending a command with all that it has started.

const kernel = functionsOf('kernel32.dll', {
  GetLastError: 'uint32_t __stdcall GetLastError()',
  GetCurrentProcess: 'intptr_t __stdcall GetCurrentProcess()',
  CloseHandle: 'int __stdcall CloseHandle(intptr_t)',
  LocalFree: 'void * __stdcall LocalFree(void *)',
  CreateFileW: 'intptr_t __stdcall CreateFileW(str16, uint32_t, uint32_t, void *, uint32_t, uint32_t, intptr_t)',
  OpenProcess: 'intptr_t __stdcall OpenProcess(uint32_t, int, uint32_t)',
  CreateJobObjectW: 'intptr_t __stdcall CreateJobObjectW(void *, void *)',
  AssignProcessToJobObject: 'int __stdcall AssignProcessToJobObject(intptr_t, intptr_t)',
  TerminateJobObject: 'int __stdcall TerminateJobObject(intptr_t, uint32_t)',
});

const security = functionsOf('advapi32.dll', {
  OpenProcessToken: 'int __stdcall OpenProcessToken(intptr_t, uint32_t, _Out_ intptr_t *)',
  GetTokenInformation: 'int __stdcall GetTokenInformation(intptr_t, int, void *, uint32_t, _Out_ uint32_t *)',
  sidToText: 'int __stdcall ConvertSidToStringSidW(void *, _Out_ void **)',
  descriptorFromText:
    'int __stdcall ConvertStringSecurityDescriptorToSecurityDescriptorW(str16, uint32_t, _Out_ void **, void *)',
  descriptorToText:
    'int __stdcall ConvertSecurityDescriptorToStringSecurityDescriptorW(void *, uint32_t, uint32_t, _Out_ void **, void *)',
  SetKernelObjectSecurity: 'int __stdcall SetKernelObjectSecurity(intptr_t, uint32_t, void *)',
  GetKernelObjectSecurity:
    'int __stdcall GetKernelObjectSecurity(intptr_t, uint32_t, void *, uint32_t, _Out_ uint32_t *)',
});

const ACCESS = { readRights: 0x20000, writeRights: 0x40000, queryToken: 0x8, joinJob: 0x101 };
const [SHARE_ALL, OPEN_EXISTING, MAY_BE_FOLDER] = [0x7, 3, 0x2000000];
const [TOKEN_USER, DACL, SDDL_REVISION] = [1, 0x4, 1];

/** A call fails by returning 0, or the handle -1. */
function checked(name: string, call: () => number | bigint): number | bigint {
  // Looking that function up would itself change the last error.
  const lastError = kernel('GetLastError');
  const result = call();
  if (Number(result) === 0 || Number(result) === -1) throw new DibsError(`${name} failed with error ${lastError()}`);
  return result;
}

/** Runs a call that allocates its result, and frees that after `use`. */
function withAllocated<T>(name: string, make: (out: unknown[]) => number | bigint, use: (pointer: unknown) => T): T {
  const out = [null];
  checked(name, () => make(out));
  try {
    return use(out[0]);
  } finally {
    kernel('LocalFree')(out[0]);
  }
}

const textAt = (pointer: unknown): string => koffi().decode(pointer, 'char16_t', -1) as string;

function withHandle<T>(handle: number | bigint, use: (handle: number | bigint) => T): T {
  try {
    return use(handle);
  } finally {
    kernel('CloseHandle')(handle);
  }
}

/** The id of this process's user, such as S-1-5-21-…-1001. */
export function ownSid(): string {
  const [token, answer] = [[0], Buffer.allocUnsafeSlow(256)];
  checked('OpenProcessToken', () =>
    security('OpenProcessToken')(kernel('GetCurrentProcess')(), ACCESS.queryToken, token),
  );
  withHandle(token[0]!, (handle) =>
    checked('GetTokenInformation', () =>
      security('GetTokenInformation')(handle, TOKEN_USER, answer, answer.length, [0]),
    ),
  );
  return withAllocated('ConvertSid', (out) => security('sidToText')(koffi().decode(answer, 'void *'), out), textAt);
}

const opened = (path: string, access: number): number | bigint =>
  checked('CreateFile', () => kernel('CreateFileW')(path, access, SHARE_ALL, null, OPEN_EXISTING, MAY_BE_FOLDER, 0));

/** Says who may open a pipe, a file or a folder, in Windows' own language for that, SDDL. */
export function setRights(path: string, rights: string): void {
  const parse = (out: unknown[]) => security('descriptorFromText')(rights, SDDL_REVISION, out, null);
  withAllocated('ConvertDescriptor', parse, (descriptor) =>
    withHandle(opened(path, ACCESS.readRights | ACCESS.writeRights), (handle) =>
      checked('SetSecurity', () => security('SetKernelObjectSecurity')(handle, DACL, descriptor)),
    ),
  );
}

export function rightsOf(path: string): string {
  const descriptor = Buffer.allocUnsafeSlow(65_536);
  withHandle(opened(path, ACCESS.readRights), (handle) =>
    checked('GetSecurity', () => security('GetKernelObjectSecurity')(handle, DACL, descriptor, descriptor.length, [0])),
  );
  const toText = (out: unknown[]) => security('descriptorToText')(descriptor, SDDL_REVISION, DACL, out, null);
  return withAllocated('ConvertDescriptor', toText, textAt);
}

/** Puts a process into a job object, which all that it starts from now on joins too. */
export function jobAround(pid: number): { end(): void; close(): void } {
  const job = checked('CreateJobObject', () => kernel('CreateJobObjectW')(null, null));
  // This fails if the process has ended already.
  withHandle(kernel('OpenProcess')(ACCESS.joinJob, 0, pid), (handle) =>
    kernel('AssignProcessToJobObject')(job, handle),
  );
  let isOpen = true;
  return {
    end: () => void (isOpen && kernel('TerminateJobObject')(job, 1)),
    close() {
      if (isOpen) kernel('CloseHandle')(job);
      isOpen = false;
    },
  };
}
